"""Defaults that the library and the command share. This module imports nothing, so that --help stays quick."""

DEFAULT_SAMPLE_RATE_HZ = 1e6  # where no option, header or file name gives a rate

# Real samples are taken for those of a voice radio. The signal then fills 250 to 2,750 Hz.
VOICE_SAMPLE_RATE_HZ = 48e3
VOICE_BANDWIDTH_HZ = 2000.0
VOICE_OFFSET_HZ = 1500.0
