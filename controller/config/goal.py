"""The `[goal]` table."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import model_validator

from controller.config.table import Decibels, Index, Table
from controller.errors import InputError


class Goal(Table):
    """`[goal]`: the receivers that a search by power makes strong, and those that it makes weak."""

    strong: tuple[Index, ...] = (0,)
    weak: tuple[Index, ...] = ()
    floor_db: Decibels | None = None  # a weak receiver counts as no lower than this

    @model_validator(mode="before")
    @classmethod
    def _weak_alone_is_a_null(cls, keys: Any) -> Any:
        return {"strong": (), **keys} if isinstance(keys, dict) and keys.get("weak") else keys

    @model_validator(mode="after")
    def _check(self) -> Self:
        named = (*self.strong, *self.weak)
        if not named:
            raise ValueError("strong and weak are both empty. Name a receiver in one, such as strong = [0]")
        if twice := [receiver for receiver in named if named.count(receiver) > 1]:
            raise ValueError(f"receiver {twice[0]} is named twice. Name it once, in strong or in weak")
        if self.floor_db is not None and not self.weak:
            raise ValueError("floor_db applies to weak receivers, and there are none. Remove it, or set weak")
        return self

    @property
    def receivers(self) -> int:
        """How many the meters must have."""
        return 1 + max(self.strong + self.weak)

    def require_receivers(self, count: int) -> None:
        """Raise InputError if the goal names a receiver that the meters do not have."""
        if self.receivers > count:
            raise InputError(
                f"[goal] names receiver {self.receivers - 1}, but the meters give {count}, numbered from 0. "
                "Correct the goal, or add a meter."
            )

    def score_db(self, powers_db: ArrayLike) -> Any:
        """The weakest strong receiver less the strongest weak one, over the last axis. None counts as 0."""
        powers = np.asarray(powers_db, float)
        self.require_receivers(powers.shape[-1])
        strong = powers[..., self.strong].min(axis=-1) if self.strong else 0.0
        if not self.weak:
            return strong
        floor_db = -np.inf if self.floor_db is None else self.floor_db
        return strong - np.maximum(powers[..., self.weak].max(axis=-1), floor_db)
