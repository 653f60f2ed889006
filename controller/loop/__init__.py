"""Scheduling: the newest frame is solved, and the newest design is sent."""
