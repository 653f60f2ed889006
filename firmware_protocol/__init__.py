"""The native wire protocol, without I/O."""
