"""Transports, and one module for each RIS board or switch."""
