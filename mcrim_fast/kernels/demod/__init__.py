"""From chips to symbols: the dechirp in its engines, top-L selection, the likelihood rule and soft outputs."""
