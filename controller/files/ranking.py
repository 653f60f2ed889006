"""How likely a set of layouts is to be the one that was meant, by its axes, names and gains.

Each sign against it adds to a doubt, and each sign for it takes some away. The weights are rules of thumb.
"""

import math
from collections.abc import Sequence
from itertools import combinations

from controller.files import names
from controller.files.candidates import Candidate
from controller.files.inspection import Samples
from controller.files.layout import Layout
from controller.files.views import PICKED
from controller.model import System
from controller.units import USUAL_SNR_DB

ODD = 2.0  # the doubt that one unusual axis brings
RARE_AXES = ("subcarrier", "user_antenna", "row", PICKED)
MOST_GAIN_DB = 36.0  # of one link, in public files
FEWEST_SUBCARRIERS = 4
# A common simulator writes a downlink under our names, with G and H the other way round.
SIMRIS = {"G=H:element,antenna,frame", "H=G:user,element,frame", "D=D:user,antenna,frame"}
COPY_MARKS = ("H", "T", "_H", "_T", "_conj", "_hat", "_est")


def rare_axes(layouts: Sequence[Layout]) -> int:
    return sum(any(axis in layout.view.order for layout in layouts) for axis in RARE_AXES)


def _frames_at(layouts: Sequence[Layout], end: int) -> bool:
    """Whether frames are every array's first axis (`end` 0) or last (-1). Frames in cells count as both."""
    return all(
        "frame" in (x.map.axes[0] if x.source.grid else "", *[*x.lengths][end:][:1], *x.view.order[end:][:1])
        for x in layouts
    )


def unusual_frames(layouts: Sequence[Layout]) -> bool:
    """Whether there are frames that are neither the first axis of every array nor the last of every one."""
    has_frames = any("frame" in layout.view.order for layout in layouts)
    return has_frames and not _frames_at(layouts, 0) and not _frames_at(layouts, -1)


class Judge:
    """Ranks layouts whose sources are among `candidates`. Any others are the user's, and beyond doubt."""

    def __init__(self, candidates: Sequence[Candidate], samples: Samples, system: System | None) -> None:
        self._system = system
        self._doubts: dict[tuple[str, str], float] = {}
        self._db: dict[str, float] = {}
        labels = {each.label for each in candidates}
        is_complex = {each: each.is_pair or samples.is_complex(each.main) for each in candidates}
        for each in candidates:
            sample = samples.of(each.main)
            if sample and math.isfinite(sample.db) and not each.source.variables[1:]:
                self._db[each.source.text] = sample.db
            doubt = 3.0 * (is_complex[each] is False and any(is_complex.values()))
            doubt += 2 * (self._db.get(each.source.text, 0) > MOST_GAIN_DB)
            doubt += 3 * bool(names.NO_CHANNEL.search(each.label.lower()))
            doubt += _is_copy(each.label, labels)
            roles = [names.role(each.label), *([names.role(each.gain.name)] if each.gain else [])]
            for array in "GHCD":
                by_name = sum(weight * (-1 if role == array else 1) for role, weight in roles)
                self._doubts[each.source.text, array] = doubt + by_name - 0.5 * bool(each.gain)

    def rank(self, layouts: Sequence[Layout]) -> tuple[float, ...]:
        """A sort key that starts with the doubt."""
        sizes = {axis: size for layout in layouts for axis, size in (layout.lengths | layout.sizes).items()}
        doubt = ODD * (rare_axes(layouts) + unusual_frames(layouts))
        doubt += sum(self._doubts.get((layout.source.text, layout.map.array), 0) for layout in layouts)
        doubt += self._doubt_of_gains(layouts, sizes["element"]) + _crossed(layouts)
        doubt += 0.5 * _mixes_cells(layouts)
        doubt += 0.5 * any(length > sizes.get("frame", 1) for x in layouts for length in x.view.spare)
        doubt -= ODD * ({layout.map.text for layout in layouts} == SIMRIS)
        if self._system is None:
            doubt += (sizes["element"] < max(sizes["antenna"], sizes["user"])) + 0.3 * (
                sizes["antenna"] < sizes["user"]
            )
        return (
            round(doubt, 6),
            -len(layouts),
            sizes["subcarrier"] < FEWEST_SUBCARRIERS if "subcarrier" in sizes else 0.5,
            not _frames_at(layouts, -1 if layouts[0].source.pieces[0].from_matlab else 0),
            -sizes.get("frame", 1),
            -sizes["element"],
            -sizes["antenna"],
        )

    def _doubt_of_gains(self, layouts: Sequence[Layout], elements: int) -> float:
        db = {x.map.array: self._db[x.source.text] for x in layouts if x.source.text in self._db}
        # Two arrays with just the same gain are one link and its transpose.
        doubt = 3.0 * any(
            one and math.isclose(one, other, rel_tol=1e-9) for one, other in combinations(db.values(), 2)
        )
        if db.keys() >= {"G", "H", "D"}:
            doubt += db["D"] > max(db["G"], db["H"]) + 3  # a surface is put where the direct path is weak
        if self._system and db.keys() >= {layout.map.array for layout in layouts} - {"D"}:
            budget = elements * sum(user.power_mw for user in self._system.users) / self._system.noise_mw
            snr_db = sum(gain for array, gain in db.items() if array != "D") + 10 * math.log10(budget)
            doubt += not USUAL_SNR_DB[0] < snr_db < USUAL_SNR_DB[1]
        return doubt


def _is_copy(label: str, labels: set[str]) -> bool:
    """Whether it is named as the transpose or the estimate of another, like hH_all beside h_all."""
    return any(
        label[:place] + label[place + len(mark) :] in labels
        for mark in COPY_MARKS
        for place in range(1, len(label))
        if label.startswith(mark, place)
    )


def _mixes_cells(layouts: Sequence[Layout]) -> bool:
    """Whether two arrays have equally many cells, taken as frames in only one of them."""
    kinds = {(x.source.grid, next(iter(x.lengths), "") == x.map.axes[0] == "frame") for x in layouts}
    return any(grid and (grid, not are_frames) in kinds for grid, are_frames in kinds)


def _crossed(layouts: Sequence[Layout]) -> float:
    """The doubt where some matrices are stored as uplinks and others as downlinks, which code seldom does."""
    path = ("antenna", "element", "user")
    orders = [[path.index(axis) for axis in layout.view.order if axis in path] for layout in layouts]
    return 0.25 * (len({order[0] < order[1] for order in orders if len(order) == 2}) > 1)
