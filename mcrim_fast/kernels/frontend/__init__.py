"""From the radio's samples to one channel's: DC removal, the filter bank and interference excision."""
