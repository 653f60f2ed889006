"""Where frames come from: a stream, a file, or probes through the bench."""
