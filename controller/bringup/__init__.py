"""Checking a bench, and driving its boards by hand, with no loop."""
