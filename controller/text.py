"""Text files as people save them, and text that is safe to show."""

from __future__ import annotations

import codecs

from controller.errors import InputError

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
UNREADABLE = "\N{REPLACEMENT CHARACTER}"


def encoding_of(head: bytes) -> str:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if len(head) >= 2 and head[:2].count(0) == 1:  # UTF-16 with no mark, beginning with an ASCII letter
        return "utf-16-le" if head[0] else "utf-16-be"
    return "utf-8-sig"


def decode_text(data: bytes, origin: str) -> str:
    """Lines end in \\n. A legacy code page is not guessed: its letters beyond ASCII become UNREADABLE."""
    encoding = encoding_of(data[:4])
    try:
        text = data.decode(encoding, "replace" if encoding == "utf-8-sig" else "strict")
    except UnicodeDecodeError as error:
        raise InputError(
            f"{origin} is damaged {encoding} text: {error.reason}. Save it again as UTF-8."
        ) from None
    return text.lstrip("\N{BOM}").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def printable(text: str, keep: str = "\n") -> str:
    """Text from files, boards and senders must not steer a terminal, and SVG cannot hold all of it."""
    return "".join(c if c.isprintable() or c in keep else ascii(c)[1:-1] for c in text)
