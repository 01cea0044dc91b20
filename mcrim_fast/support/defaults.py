"""Defaults that the library and the command share. This module imports nothing, so that --help stays quick."""

DEFAULT_SAMPLE_RATE_HZ = 1e6  # where no option, header or file name gives a rate
