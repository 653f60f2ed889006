"""A driver for each RIS board and switch, and the relay wiring that the switches share."""
