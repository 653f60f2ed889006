"""CSI files: `formats` lists their variables, `maps` says what those mean, and `frames` reads them."""

from controller.files.frames import Frames, open_frames

__all__ = ["Frames", "open_frames"]
