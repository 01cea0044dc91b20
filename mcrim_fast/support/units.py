"""The prefixes of frequencies and rates, in options and in files' names."""

POWERS_OF_TEN = {"": 0, "k": 3, "m": 6, "g": 9}
