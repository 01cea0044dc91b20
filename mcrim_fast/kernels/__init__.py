"""The compiled hot paths, one stage a file. They trust their arguments: callers check first."""
