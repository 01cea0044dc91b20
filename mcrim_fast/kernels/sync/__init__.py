"""Synchronisation: the preamble search, acquisition and tracking."""
