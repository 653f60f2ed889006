"""Rates over many channels, for each value of a setting: the paper's figures, and the user's own."""
