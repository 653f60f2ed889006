"""The functions and classes that `risctl` exports."""
