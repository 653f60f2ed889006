"""What the names of files and variables suggest: their order, their partners and their roles."""

import re
from collections.abc import Iterator

WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])")
LAST_NUMBER = re.compile(r"[0-9]+(?=[^0-9]*$)")
PART_NAMES = (("real", "imag"), ("real", "imaginary"), ("re", "im"), ("r", "i"), ("i", "q"))
MAGNITUDE = re.compile(r"magnitude|(?<!i)mag|amplitude|ampl?|abs|db|lin(?:ear)?")
PHASE = re.compile(r"phase|phi?|angle|ang|arg|theta|deg(?:rees?)?|rad(?:ians?)?")
GAIN = re.compile(r"gain|loss|atten|beta|large.?scale|shadow|scale|(?<![a-z])(?:pl|lsf)(?![a-z]{3})")
LOSS = re.compile(r"loss|atten|(?<![a-z])pl")
NO_CHANNEL = re.compile(r"precod|beam|noise|pilot|weight|symbol|(?<![a-z])err")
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


def without_last_number(name: str) -> str:
    return LAST_NUMBER.sub("", name).strip("_-.")


def imaginary_names(name: str) -> Iterator[tuple[str, str]]:
    """If this names a real part: what its imaginary part may be called, in lower case, and the whole."""
    for real, imaginary in PART_NAMES:
        for match in re.finditer(real, name, re.I):
            before, after = name[: match.start()], name[match.end() :]
            yield (before + imaginary + after).lower(), before + after


def polar_stem(name: str, part: re.Pattern[str]) -> str | None:
    """What is left of the name of a `MAGNITUDE` or a `PHASE` without those words, if it has one."""
    rest, count = part.subn("", name.lower())
    return re.sub(r"[\W_]+", "_", rest).strip("_") if count else None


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
