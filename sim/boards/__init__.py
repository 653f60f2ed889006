"""Emulated boards, which the real drivers reach through a port."""

from sim.boards.board import EmulatedBoard

__all__ = ["EmulatedBoard"]
