"""Where CSI comes from, and the forms that it arrives in."""
