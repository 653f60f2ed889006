"""Classes by name: those built in, and those that installed packages add by entry point."""

from __future__ import annotations

from collections.abc import Mapping
from importlib.metadata import EntryPoint, entry_points
from pkgutil import resolve_name
from typing import Any

from drivers.errors import BoardError, MismatchError


class Catalogue:
    """Imports only the class that is asked for, so a broken plug-in harms only its own users."""

    def __init__(self, group: str, built_in: Mapping[str, str]) -> None:
        self._group = group
        self._built_in = built_in  # "module:Class" by name; a plug-in cannot take these names

    def __contains__(self, name: str) -> bool:
        return name in self._built_in or bool(self._plug_ins(name))

    def names(self) -> list[str]:
        return sorted({*self._built_in, *(each.name.lower() for each in entry_points(group=self._group))})

    def create(self, name: str, spec: object, base: type = object, *more: object) -> Any:
        if name in self._built_in:
            return resolve_name(self._built_in[name])(spec, *more)
        entry, *rivals = self._plug_ins(name)
        if rivals:
            packages = " and ".join(sorted(map(_package, (entry, *rivals))))
            raise MismatchError(f"{packages} each provide {name!r}. Uninstall all but one.")
        try:
            made = entry.load()(spec, *more)
            if not isinstance(made, base):
                raise TypeError(f"it makes no risctl.{base.__name__}")
        except BoardError:
            raise
        except (Exception, SystemExit) as error:
            raise MismatchError(
                f"The plug-in {name!r} ({entry.value}) cannot start: {type(error).__name__}: {error}. "
                f"Repair or reinstall {_package(entry)}, or choose another `driver`."
            ) from error
        return made

    def _plug_ins(self, name: str) -> list[EntryPoint]:
        return [each for each in entry_points(group=self._group) if each.name.lower() == name.lower()]


def _package(entry: EntryPoint) -> str:
    return entry.dist.name if entry.dist else entry.value
