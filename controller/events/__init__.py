"""What happens in a run, as typed events, and the journal that passes them to observers."""
