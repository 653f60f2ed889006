"""The forms in which Python callers may give a config."""

from __future__ import annotations

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from controller.config import Config, load_config, parse_config

FilePath = str | PathLike[str]
ConfigLike = FilePath | Mapping[str, Any]


def as_config(config: ConfigLike) -> Config:
    if not isinstance(config, Mapping):
        return load_config(Path(config))
    parsed = parse_config(config)
    parsed.ris.warn_of_units()
    return parsed
