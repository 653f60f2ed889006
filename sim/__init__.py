"""Emulated boards, channel models and a simulated radio."""
