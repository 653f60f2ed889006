"""`risctl measure`: readings of given patterns, and their comparison."""
