"""What a service manager and its monitoring need of the daemon."""
