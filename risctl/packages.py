"""Notice when a user's own file hides one of our packages."""

from __future__ import annotations

import importlib.util
from pathlib import Path

HOME = Path(__file__).resolve().parents[1]
LAYERS = ("sim", "controller", "drivers", "firmware_protocol")


def require(package: str) -> None:
    """Check a package and those below it, without importing any."""
    for name in LAYERS[LAYERS.index(package) :]:
        spec = importlib.util.find_spec(name)
        if spec is None:
            raise ImportError(f"risctl's package {name!r} is missing. Install risctl again.")
        found = spec.origin or next(iter(spec.submodule_search_locations or ()), "")
        if Path(found).resolve() != HOME / name / "__init__.py":
            raise ImportError(
                f"{found} hides risctl's own package {name!r}. Rename it, or run from another folder."
            )
