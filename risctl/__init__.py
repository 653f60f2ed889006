"""Control a reconfigurable intelligent surface."""
