"""What the names of files and variables suggest: their order, their partners and their roles."""

import re
from collections.abc import Iterator

WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])")
REAL_NUMBER = re.compile(r"((?:(?<![^\W_])(?<!-)-)?[0-9]+(?:\.[0-9]+)?)")  # no sign in run-3
LAST_NUMBER = re.compile(r"[0-9]+(?=[^0-9]*$)")
PART_NAMES = (("real", "imag"), ("real", "imaginary"), ("re", "im"), ("r", "i"), ("i", "q"))
IMAGINARY_ENDINGS = ("imag", "im", "i", "q")
MAGNITUDE = re.compile(r"magnitude|(?<!i)mag|amplitude|ampl?|abs|(?:gain|power)?_?db|log|lin(?:ear)?")
PHASE = re.compile(r"phase|phi?|angle|ang|arg|theta|deg(?:rees?)?|rad(?:ians?)?")
GAIN = re.compile(r"gain|loss|atten|beta|large.?scale|shadow|scale|(?<![a-z])(?:pl|lsf)(?![a-z]{3})")
GAIN_SYMBOL = re.compile(r"(?<![a-z])(?:ls?[a-z]?(?:db)?(?![a-z])|alpha|path)")  # L1, Lg, alpha_h
NO_PATH_GAIN = re.compile(r"(?<![a-z])exp|exponent|antenna|dbi")
LOSS = re.compile(r"loss|atten|(?<![a-z])pl")
NO_CHANNEL = re.compile(r"precod|beam|noise|pilot|weight|symbol|(?<![a-z])err|^w(?![a-z])")
STATION, SURFACE = {"bs", "ap", "gnb", "enb", "tx"}, {"ris", "irs", "lis", "surface"}
USER = {"ue", "user", "users", "ms", "rx"}
# A link by the initials of its ends: BI from base station to IRS, or SR from source to relay.
LINKS = {
    "G": {"bi", "ib", "br", "rb", "ai", "ia", "ar", "ra", "sr", "tr", "ti"},
    "H": {"iu", "ui", "ru", "ur", "rd", "rk", "hr", "r"},
    "D": {"bu", "ub", "au", "ua", "sd", "hd", "d", "dir", "direct", "dk"},
    "C": {"c", "casc", "cascade", "cascaded"},
}


def words(name: str) -> list[str]:
    return [word.lower() for word in WORD.findall(name.replace("dB", "_db"))]


def natural_order(text: str) -> list[str | int]:
    """A sort key that puts f2 before f10."""
    return [int(part) if place % 2 else part for place, part in enumerate(re.split(r"([0-9]+)", text))]


def numeric_order(text: str) -> list[str | float]:
    """As `natural_order`, but with signs and decimal points: t_-1 before t_0.15 before t_0.2."""
    return [float(part) if place % 2 else part for place, part in enumerate(REAL_NUMBER.split(text))]


def without_last_number(name: str) -> str:
    return LAST_NUMBER.sub("", name).strip("_-.")


def imaginary_names(name: str) -> Iterator[tuple[str, str]]:
    """Take `name` as a real part. Yields lower-case names for its imaginary part, each with the pair's."""
    for real, imaginary in PART_NAMES:
        for match in re.finditer(real, name, re.I):
            before, after = name[: match.start()], name[match.end() :]
            yield (before + imaginary + after).lower(), before + after
    for ending in IMAGINARY_ENDINGS:  # G beside G_imag
        yield from ((name.lower() + gap + ending, name) for gap in ("_", ""))


def polar_stem(name: str, part: re.Pattern[str]) -> str:
    """The name without the words of `part`, which is `MAGNITUDE` or `PHASE`: `g` for `G_phase`."""
    return re.sub(r"[\W_]+", "_", part.sub("", name.lower())).strip("_")


def role(name: str) -> tuple[str | None, float]:
    """The array that a name suggests, and how strongly: 1 if it names the link, less if only its letter."""
    own = words(name)
    ends = [bool(end.intersection(own)) for end in (STATION, SURFACE, USER)]
    if sum(ends) == 2:
        return "HDG"[ends.index(False)], 1.0
    for array in "CDGH":
        if LINKS[array] & {*own, *(word[1:] for word in own if len(word) == 3 and word[0] in "gh")}:
            return array, 1.0
    if any(word[:2] == "hr" for word in own):
        return "H", 1.0
    letter = next((word for word in own if word in ("g", "h")), None)
    return (letter.upper(), 0.4) if letter else (None, 0.0)
