"""Emulated meters: a file for each kind."""
