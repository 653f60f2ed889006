"""Links to instruments and what all drivers share. `boards` has the driver of each device."""
