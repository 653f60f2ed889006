"""A user's own solver: a function from a frame's arrays and the system to codes, whose answer is checked."""

from __future__ import annotations

import traceback
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.errors import InputError
from controller.model import Channel, Complex, Indices, System

SolverFunction = Callable[[dict[str, Complex], Any], Mapping[str, Any]]

_KEYS = ("codes", "antennas", "precoders")
_POWER_SLACK = 1e-6  # for rounding


class AnswerError(InputError):
    """An answer that the boards or the users could not carry out."""


class Answer(NamedTuple):
    """What a solver decided. None is left to us."""

    codes: Indices
    antennas: Indices | None
    precoders: tuple[Complex, ...] | None


@dataclass(frozen=True, eq=False)
class OwnSolver:
    """The function, and its name in records and plots."""

    name: str
    function: SolverFunction

    def __str__(self) -> str:
        return self.name

    def ask(self, system: System, channel: Channel, held: tuple[int, ...] | None) -> Answer:
        """Raises what the function raises, and AnswerError. `held` are antennas that must not move."""
        anywhere = (tuple(range(system.antennas)),) * system.rf_chains
        banks = tuple((antenna,) for antenna in held) if held else system.banks or anywhere
        shown = replace(system, noise_mw=channel.noise_mw, states=system.states.copy(), banks=banks)
        frame = {name: array.copy() for name, array in channel.arrays().items()}
        try:
            answer = _checked(self.function(frame, shown), system, channel)
        except KeyError as error:
            if error.args in [(name,) for name in "GHCD" if name not in frame]:
                error.add_note(f"this frame holds {' and '.join(frame)}")
            raise
        if held and answer.antennas is not None and set(answer.antennas.tolist()) != set(held):
            return Answer(answer.codes, np.array(held), None)
        return answer._replace(antennas=np.array(held)) if held else answer

    def explain(self, error: BaseException) -> str:
        """One line on an error from `ask`, with the user's own line where one raised it."""
        if isinstance(error, AnswerError):
            return str(error)
        notes = "".join(f" ({note})" for note in getattr(error, "__notes__", ()))
        place = place_in(traceback.extract_tb(error.__traceback__), self.file)
        return f"{type(error).__name__}: {error}{notes}{place}"

    @property
    def file(self) -> str | None:
        code = getattr(getattr(self.function, "__wrapped__", self.function), "__code__", None)
        return code and code.co_filename


def place_in(stack: traceback.StackSummary, file: str | None) -> str:
    """The innermost line of that file, or else the first below our own call, as a message's ending."""
    ours = [index for index, step in enumerate(stack) if step.filename == __file__]
    steps = [step for step in stack if step.filename == file] or (stack[ours[-1] + 1 :][:1] if ours else [])
    if not steps:
        return ""
    step = steps[-1]
    return f", at {Path(step.filename).name} line {step.lineno}" + (f": {step.line}" if step.line else "")


def _checked(answer: object, system: System, channel: Channel) -> Answer:
    if not isinstance(answer, Mapping) or answer.get("codes") is None:
        given = f"the keys {list(answer)}" if isinstance(answer, Mapping) else type(answer).__name__
        raise AnswerError(f'the solver returned {given}. Return a dict, like {{"codes": codes}}')
    if unknown := [key for key in answer if key not in _KEYS]:
        raise AnswerError(f"the solver returned the key {unknown[0]!r}. The keys are {', '.join(_KEYS)}")
    codes = _indices("codes", answer["codes"], system.elements, len(system.states))
    antennas, precoders = answer.get("antennas"), answer.get("precoders")
    if antennas is not None:
        antennas = _indices("antennas", antennas, system.rf_chains, system.antennas)
        if not system.can_select(antennas.tolist()):
            raise AnswerError(
                f"the solver returned the antennas {antennas.tolist()}. "
                "Give each chain an antenna of its own, from its entry in system.banks"
            )
    return Answer(codes, antennas, None if precoders is None else _precoders(precoders, system, channel))


def _numbers(name: str, given: object, kinds: str) -> NDArray:
    try:
        array = np.array(given)
    except (TypeError, ValueError):
        array = np.array(None)
    if array.dtype.kind not in kinds or not np.isfinite(array).all():
        kind = "complex" if "c" in kinds else "whole"
        raise AnswerError(f"the solver's {name} must be an array of finite {kind} numbers")
    return array


def _indices(name: str, given: object, count: int, limit: int) -> Indices:
    array = _numbers(name, given, "biuf").ravel()
    if len(array) != count:
        raise AnswerError(f"the solver returned {len(array)} {name}. Return {count}")
    if len(wrong := array[(array % 1 != 0) | (array < 0) | (array >= limit)]):
        raise AnswerError(f"the solver's {name} hold {wrong[0]}. Use whole numbers from 0 to {limit - 1}")
    return array.astype(np.int64)


def _precoders(given: Any, system: System, channel: Channel) -> tuple[Complex, ...]:
    if not hasattr(given, "__len__") or isinstance(given, Mapping) or len(given) != len(system.users):
        raise AnswerError(f"the solver's precoders must be a list of {len(system.users)}, one for each user")
    checked = []
    for index, (user, own) in enumerate(zip(system.users, given, strict=True)):
        array, shape = _numbers(f"precoders[{index}]", own, "biufc"), (user.antennas, user.streams)
        whole = (channel.subcarriers, *shape) if channel.wideband else shape
        if array.shape not in (shape, whole):
            raise AnswerError(f"the solver's precoders[{index}] has shape {array.shape}. Give it {whole}")
        power_mw = float((np.abs(array) ** 2).sum(axis=(-2, -1)).max())
        if power_mw > user.power_mw * (1 + _POWER_SLACK):
            raise AnswerError(
                f"the solver's precoders[{index}] sends {power_mw:.4g} mW, and the user has "
                f"{user.power_mw:.4g}. Scale it, so that its squared magnitudes sum to at most power_mw"
            )
        checked.append(np.broadcast_to(array, whole).astype(np.complex128))
    return tuple(checked)
