"""CSI files: `formats` lists their variables, `maps` says what those mean, and `opening` reads them."""

from controller.files.frames import Frames
from controller.files.opening import open_frames

__all__ = ["Frames", "open_frames"]
