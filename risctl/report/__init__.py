"""Recordings as one HTML page, and as CSV."""
