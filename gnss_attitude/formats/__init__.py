"""Bytes to epochs and ephemerides."""
