"""From readings of power to a pattern. No I/O."""
