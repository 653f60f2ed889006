"""What one check found."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum


class Verdict(Enum):
    OK = "ok"
    NOTE = "note"
    FAILED = "FAILED"
    MISMATCH = "WRONG"  # the config does not describe this bench


@dataclass(frozen=True)
class Finding:
    verdict: Verdict
    topic: str
    text: str  # for a failure, the cause and then the fix
