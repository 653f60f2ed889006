"""A run kept in one file: its config, CSI, records, readings, states and faults."""

from controller.recording.reader import Recording, is_recording
from controller.recording.recorder import Recorder

__all__ = ["Recorder", "Recording", "is_recording"]
