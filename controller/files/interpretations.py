"""Every way to read a set of variables as one channel."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, lru_cache

from controller.errors import InputError
from controller.files import ranking
from controller.files.candidates import MOST_VARIABLES, Candidate, candidates, usable, with_gains
from controller.files.frames import DirectInCascade
from controller.files.inspection import Samples
from controller.files.layout import Layout, differing_axis, readings
from controller.files.maps import Maps
from controller.files.namings import fitting
from controller.files.sources import Source
from controller.files.variable import Variable
from controller.files.views import Expected, NoFitError

MOST_STEPS = 200_000
MOST_INTERPRETATIONS = 20_000


@lru_cache(maxsize=256)  # thousands of interpretations may share sources of thousands of cells
def _keys(*sources: Source) -> frozenset[str]:
    return frozenset().union(*(source.keys for source in sources))


@dataclass(frozen=True, eq=False)
class Interpretation:
    """One way to take a file's variables as a channel: a layout for each array, and the direct path."""

    layouts: tuple[Layout, ...]
    direct: DirectInCascade

    @cached_property
    def keys(self) -> frozenset[str]:
        """The key of each array that it reads."""
        return _keys(*(layout.source for layout in self.layouts))

    @cached_property
    def meaning(self) -> tuple[object, ...]:
        """Equal for interpretations that differ only in what they call axes of length 1."""
        return self.direct, *((x.map.array, x.source.text, x.view.order) for x in self.layouts)

    def sizes(self) -> dict[str, int]:
        """The model's sizes, with frames and any subcarriers."""
        sizes = {"frame": 1}
        for layout in self.layouts:
            sizes |= {a: n for a, n in layout.lengths.items() if a in ("frame", "subcarrier")} | layout.sizes
        return sizes | {"element": sizes["element"] - (self.direct is not None)}

    def left_out(self, variables: Sequence[Variable]) -> list[str]:
        """The map that keeps a variable called D from being read unasked, if there is need."""
        taken = {name for x in self.layouts for name in (x.map.array, *(v.name for v in x.source.variables))}
        return ["D=none"] if "D" not in taken and any(variable.name == "D" for variable in variables) else []


class Search:
    """Finds the interpretations that fit the shapes, likeliest first. Unless `complete`, there may be more.

    It keeps the `given` maps, and tries each of `places` for a direct path in the cascade. A source that is
    `written` by the user takes the place of our own ideas for its variables.
    """

    def __init__(
        self,
        variables: Sequence[Variable],
        expected: Expected,
        given: Maps,
        places: Sequence[DirectInCascade],
        samples: Samples,
        written: Source | None = None,
    ) -> None:
        self._variables, self._expected, self._given, self._samples = variables, expected, given, samples
        tried = usable(variables)
        self.complete = len(tried) <= MOST_VARIABLES
        self._candidates = candidates(tried[:MOST_VARIABLES], samples)
        self._candidates += list(with_gains(self._candidates, tried[:MOST_VARIABLES], samples))
        if written and not isinstance(written.term, Variable):
            self._candidates = [
                each for each in self._candidates if each.source.keys.isdisjoint(written.keys)
            ]
            self._candidates.append(Candidate(written, written.text))
        self._known: dict[tuple[str, bool, bool], list[Layout]] = {}
        self._steps = 0
        found = list(self._all(places, loosely=False))
        if not found and expected.system is None:
            found = list(self._all(places, loosely=True))
        self.interpretations = _likeliest(found, ranking.Judge(self._candidates, samples, expected.system))

    def options(self, array: str, holds_direct: bool = False, loosely: bool = False) -> list[Layout]:
        """Each way to read one array, whatever the others are."""
        key = array, holds_direct, loosely
        if key not in self._known:
            expected = Expected(self._expected.system, holds_direct, self._expected.surface)
            self._known[key] = list(self._options(array, expected, loosely))
        return self._known[key]

    def _options(self, array: str, expected: Expected, loosely: bool) -> Iterator[Layout]:
        if array not in self._given:
            for each in self._candidates:
                yield from layouts_of(array, each, expected, self._samples, loosely)
        elif given := self._given[array]:
            with suppress(InputError, NoFitError):
                yield from readings(Source.of(given.variable, self._variables), given, expected)

    def _all(self, places: Sequence[DirectInCascade], loosely: bool) -> Iterator[Interpretation]:
        mapped = {array for array, given in self._given.items() if given}
        for direct in places:
            for form in ("C",) if direct else ("GH", "GHD", "C", "CD"):
                if mapped <= set(form):
                    options = [self.options(array, direct is not None, loosely) for array in form]
                    self._steps = 0
                    for count, layouts in enumerate(self._joined((), options) if all(options) else ()):
                        if count == MOST_INTERPRETATIONS:
                            self.complete = False
                            break
                        yield Interpretation(layouts, direct)

    def _joined(
        self, chosen: tuple[Layout, ...], options: Sequence[Sequence[Layout]]
    ) -> Iterator[tuple[Layout, ...]]:
        if not options:
            yield chosen
            return
        for layout in options[0]:
            self._steps += 1
            if self._steps > MOST_STEPS:
                self.complete = False
                return
            if not any(differing_axis(layout, other) or self._overlap(layout, other) for other in chosen):
                yield from self._joined((*chosen, layout), options[1:])

    def _overlap(self, one: Layout, other: Layout) -> bool:
        """Whether both read the same variable, which is allowed only if the user wrote both maps."""
        both_given = {one.map.array, other.map.array} <= self._given.keys()
        return not both_given and not one.source.keys.isdisjoint(other.source.keys)


def layouts_of(
    array: str, candidate: Candidate, expected: Expected, samples: Samples, loosely: bool = False
) -> list[Layout]:
    def is_real() -> bool:
        return not candidate.is_pair and not samples.is_complex(candidate.main)

    return fitting(array, candidate.source, expected, is_real, loosely)


def _likeliest(found: Sequence[Interpretation], judge: ranking.Judge) -> list[Interpretation]:
    """Rank them. Drop repeats, needless rare axes, and those that leave out a variable which fits as well."""
    rare = {each: ranking.rare_axes(each.layouts) for each in found}
    unusual = {each: ranking.unusual_frames(each.layouts) for each in found}
    explained = frozenset().union(*{each.keys for each in found if not rare[each] and not unusual[each]})
    fewest_rare: dict[frozenset[str], int] = {}
    for each in found:
        fewest_rare[each.keys] = min(rare[each], fewest_rare.get(each.keys, rare[each]))
    ranks = {
        each: judge.rank(each.layouts)
        for each in found
        if rare[each] == fewest_rare[each.keys]
        and not (rare[each] and unusual[each] and each.keys <= explained)
    }
    ranked = sorted(ranks, key=ranks.__getitem__)
    least_doubt: dict[frozenset[str], float] = {}
    for each in ranked:
        least_doubt.setdefault(each.keys, ranks[each][0])
    holding: dict[str, set[frozenset[str]]] = defaultdict(set)
    for keys in least_doubt:
        for key in keys:
            holding[key].add(keys)
    of_larger = {
        keys: [least_doubt[other] for other in set.intersection(*(holding[key] for key in keys)) - {keys}]
        for keys in least_doubt
    }
    kept: dict[tuple[object, ...], Interpretation] = {}
    for each in ranked:
        # An array without frames beside arrays with them is no reason to leave that array out.
        if all(doubt > ranks[each][0] + ranking.ODD for doubt in of_larger[each.keys]):
            kept.setdefault(each.meaning, each)
    return list(kept.values())
