"""Instruments that measure through the surface: a file for each kind."""
