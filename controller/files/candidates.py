"""The sources that are worth trying in a map: variables, and those that their names join into one."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

from controller.errors import InputError
from controller.files import names
from controller.files.inspection import Samples
from controller.files.sources import Source
from controller.files.variable import Variable

MOST_VARIABLES = 200
MOST_CELLS = 8  # more, of one shape, are only taken together
MOST_GAINS = 6
UNIT_POWER_DB = (-3.5, 4.5)  # randn + 1j * randn has 3 dB
LOSS_DB = (20, 250)  # of a path


@dataclass(frozen=True, eq=False)
class Candidate:
    """A source, and the name to judge it by, such as `G` for `G_re+1j*G_im`."""

    source: Source
    label: str
    is_pair: bool = False  # of real variables, which makes it complex
    gain: Variable | None = None  # what it is multiplied by

    @cached_property
    def main(self) -> Variable:
        """The variable whose type and values stand for the source: the first of the largest, but no gain."""
        own = [variable for variable in self.source.variables if variable is not self.gain]
        return max(own, key=lambda variable: sum(math.prod(v.shape) for v in variable.cells or [variable]))


def can_be_mapped(name: str) -> bool:
    """Whether the name survives a terminal and the syntax of a map."""
    return name.isprintable() and bool(name) and name == name.strip()


def without_crowds(variables: Sequence[Variable]) -> list[Variable]:
    """Drop the single cells and rows of each large cell array whose cells share one shape."""
    hidden: dict[str, int] = {}
    for variable in variables:
        if len(variable.cells) > MOST_CELLS and len({cell.shape for cell in variable.cells}) == 1:
            for cell in variable.cells:
                hidden[cell.key] = max(len(variable.cells), hidden.get(cell.key, 0))
    return [v for v in variables if hidden.get((v.cells or [v])[0].key, 0) <= len(v.cells)]


def usable(variables: Sequence[Variable]) -> list[Variable]:
    """The variables that a suggested map could name: numeric, not empty, and with a name of their own."""
    counts = Counter(variable.name for variable in variables)
    return [
        variable
        for variable in without_crowds(variables)
        if counts[variable.name] == 1
        and can_be_mapped(variable.name)
        and all(each.open and 0 not in each.shape for each in variable.cells or [variable])
    ]


def _candidate(text: str, variables: Sequence[Variable], label: str, is_pair: bool) -> Iterator[Candidate]:
    with suppress(InputError):
        yield Candidate(Source.of(text, variables), label, is_pair)


def pairs(variables: Sequence[Variable], samples: Samples) -> Iterator[Candidate]:
    """Real variables of one shape, named as real and imaginary parts or as magnitude and phase."""
    by_name = {variable.name.lower(): variable for variable in variables}
    phases = {
        names.polar_stem(variable.name, names.PHASE): variable
        for variable in variables
        if names.PHASE.search(variable.name.lower())
    }

    def match(one: Variable, other: Variable) -> bool:
        alike = one is not other and [v.shape for v in (one, *one.cells)] == [
            v.shape for v in (other, *other.cells)
        ]
        return alike and not samples.is_complex(one) and not samples.is_complex(other)

    for variable in variables:
        for name, label in names.imaginary_names(variable.name):
            if (other := by_name.get(name)) and match(variable, other):
                yield from _candidate(f"{variable.name}+1j*{other.name}", [variable, other], label, True)
                break
        stem = names.polar_stem(variable.name, names.MAGNITUDE)
        if (other := phases.get(stem)) and match(variable, other):
            text = f"{_amplitude(variable, samples)}*{_phase_unit(other, samples)}({other.name})"
            yield from _candidate(text, [variable, other], stem, True)


def _amplitude(variable: Variable, samples: Samples) -> str:
    """The text that makes the variable an amplitude: in db() if its name or its values suggest decibels."""
    sample, name = samples.of(variable), variable.name.lower()
    is_loss = sample and names.LOSS.search(name) and sample.low > 0
    if is_loss and sample and ("db" in name or LOSS_DB[0] < sample.low <= sample.peak < LOSS_DB[1]):
        return f"db(-{variable.name})"
    return f"db({variable.name})" if "db" in name or (sample and sample.low < 0) else variable.name


def _phase_unit(variable: Variable, samples: Samples) -> str:
    sample = samples.of(variable)
    by_values = "rad" if sample and sample.peak <= 2 * math.pi else "deg"
    return next((unit for unit in ("deg", "rad") if unit in variable.name.lower()), by_values)


def candidates(variables: Sequence[Variable], samples: Samples) -> list[Candidate]:
    """Each pair of real variables, each other array, and each series like h1, h2, h3 as a list of users."""

    def may_be_channel(each: Candidate) -> bool:
        if math.prod(each.source.shape) > 1 or each.source.grid:
            return True
        # One number can only be the direct path of a single link.
        return names.role(each.label)[0] == "D" and bool(each.is_pair or samples.is_complex(each.main))

    found = list(filter(may_be_channel, pairs(variables, samples)))
    halves = {variable.key for pair in found for variable in pair.source.variables}
    for variable in variables:
        if variable.key not in halves:
            found += filter(may_be_channel, _candidate(variable.name, [variable], variable.name, False))
    series: dict[str, list[Candidate]] = {}
    for each in sorted(found, key=lambda each: names.natural_order(each.label)):
        if names.LAST_NUMBER.search(each.label) and "[" not in each.label:
            series.setdefault(names.without_last_number(each.label), []).append(each)
    for stem, items in series.items():
        if items[1:]:
            found += _candidate(
                ",".join(item.source.text for item in items), variables, stem, items[0].is_pair
            )
    return found


def is_unit_power(db: float) -> bool:
    return UNIT_POWER_DB[0] < db < UNIT_POWER_DB[1]


def may_be_gain(variable: Variable, shape: Sequence[int], samples: Samples) -> bool:
    """Whether it could hold the path gains of an array of that shape, by its name, values and shape."""
    name = variable.name.lower()
    if names.NO_PATH_GAIN.search(name):
        return False
    if names.GAIN.search(name):
        return not samples.is_complex(variable)
    own, others = (Counter(length for length in each if length > 1) for each in (variable.shape, shape))
    is_symbol = names.GAIN_SYMBOL.search(name)
    if variable.cells or not (own or is_symbol) or not own <= others:
        return False
    if not (sample := samples.of(variable)) or sample.is_complex:
        return False
    if is_symbol and (-LOSS_DB[1] < sample.low < -LOSS_DB[0] or 0 < sample.low <= sample.peak < 0.1):
        return True
    return 0 < sample.low < sample.peak < 1


def with_gains(
    found: Sequence[Candidate], variables: Sequence[Variable], samples: Samples
) -> Iterator[Candidate]:
    """Each candidate that looks like fading of unit power, times each variable that may be its gain."""
    for each in found:
        sample = samples.of(each.main)
        if (
            not sample
            or not (each.is_pair or sample.is_complex)
            or not is_unit_power(sample.db + 3 * each.is_pair)
        ):
            continue
        inner = f"({each.source.text})" if each.source.variables[1:] else each.source.text
        gains = [
            v
            for v in variables
            if v.key not in each.source.keys and may_be_gain(v, each.source.grid + each.source.shape, samples)
        ]
        for gain in gains[:MOST_GAINS]:
            with suppress(InputError):
                source = Source.of(f"{_amplitude(gain, samples)}*{inner}", variables)
                if (source.shape, source.grid) == (each.source.shape, each.source.grid):
                    yield Candidate(source, each.label, each.is_pair, gain)
