"""Sources for radios that cannot give CSI: they step the boards, and ask for a measurement each time."""
