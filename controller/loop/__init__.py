"""The control loop: from a checked frame to both boards, and the record of it."""
