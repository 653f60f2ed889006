"""The hardware as one thing: set and confirm, measure while held, and the safe state."""
