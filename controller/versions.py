"""The versions of the files that risctl both writes and reads as input, and the refusal of newer ones."""

from numbers import Real
from pathlib import Path

from controller.errors import InputError

SAVED_CSI = 1  # run --save-csi
SAVED_CSI_ATTRIBUTE = "risctl_csi_version"
EXPORT = 1  # export
BOARD_STATE = 1  # get --json


def refuse_newer(path: Path, kind: str, version: object, known: int) -> None:
    """Raises InputError if a later risctl wrote the file. What is not a number is no version of ours."""
    if isinstance(version, Real) and known < float(version):
        raise InputError(
            f"{path} is {kind} of version {float(version):g}, and this risctl reads {known}. Upgrade risctl."
        )
