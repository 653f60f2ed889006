"""From measurements to the channel. No I/O."""
