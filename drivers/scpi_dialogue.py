"""Questions to a SCPI instrument, whose replies have no sequence number and no checksum.

A state counts only when it is read twice alike, and cannot be an old reply. Where the instrument allows,
one line asks twice and ends with a tag, which passes through the event enable register. Otherwise each
question has a line of its own, and takes turns with *OPC?, whose reply passes for no state.
"""

from __future__ import annotations

import re
import secrets
from collections import Counter
from collections.abc import Callable, Iterator
from typing import TypeVar

from drivers.base import BoardSpec
from drivers.errors import NoReplyError
from drivers.lines import Lines

ATTEMPTS = 3
_TAGS = range(2, 256)  # an instrument that ignores the tag may still answer 0 or 1
_TEXT_SIZE = 80  # of an identity or an error
_MOST_ERRORS = 32
_DONE = r"\+?1"
_IDENTITY = r'"?[A-Za-z][^,]*,.*'
_ERROR = r'[-+]?\d+, *"?[A-Za-z].*'

Answer = TypeVar("Answer")


class Dialogue:
    """Asks a SCPI instrument questions and tells fresh replies from old ones, for one connection."""

    def __init__(self, lines: Lines, spec: BoardSpec, counters: Counter[str]) -> None:
        self._lines, self._spec, self._counters = lines, spec, counters
        self._in_step = False
        self._tag = secrets.choice(_TAGS)
        self._tagged = False
        self._unanswered = ""

    def try_tags(self) -> None:
        self._tagged = self.probe(lambda: self._ask_tagged([], 0, 1)) is not None

    def probe(self, ask: Callable[[], Answer | None]) -> Answer | None:
        """The result of `ask`, with retries. None if the instrument answers *OPC?, but never this."""
        for _ in range(ATTEMPTS):
            if not any(self._wait() for _ in range(ATTEMPTS)):
                raise self.no_reply()
            if (answer := ask()) is not None:
                return answer
        return None

    def identity(self, query: str) -> str | None:
        """The identity of the instrument or a module, once two replies agree. None for an unknown query."""
        heard: list[str] = []
        for _ in range(ATTEMPTS + 1):
            reply = self.probe(lambda: self._ask(query, _IDENTITY, _TEXT_SIZE))
            if reply in heard or (reply is None and not heard):
                return reply
            heard += [reply] if reply else []
        raise self.no_reply()

    def state(self, query: str, form: str, size: int, command: str = "", moves: int = 1) -> str | None:
        """The reply to `query` once `command` is done, if it has the pattern `form` and can be trusted."""
        if self._tagged:
            # After a time-out, a set may still be under way.
            first = [command, "*OPC?"] if command else [] if self._in_step else ["*OPC?"]
            fields = self._ask_tagged([*first, query, query], 2 * size, moves) or []
            replies = fields[bool(first) :]
        else:
            replies = list(self._take_turns(query, form, size, command, moves))
        agree = len(replies) == 2 and replies[0] == replies[1]
        return replies[0] if agree and re.fullmatch(form, replies[0]) else None

    def last_error(self) -> str | None:
        """Empty the instrument's error queue, and return its last entry, if any."""
        last = None
        for _ in range(_MOST_ERRORS):
            error = self._ask("SYST:ERR?", _ERROR, _TEXT_SIZE)
            if error is None or error.lstrip("+-").startswith("0,"):
                break
            last = error
        return last

    def no_reply(self) -> NoReplyError:
        spec = self._spec
        line = "`port` is its SCPI port" if "://" in spec.port else f"it is set to {spec.baud} baud"
        return NoReplyError(
            f"The switch on {spec.port} gives no valid reply. Check its power and cable, and that {line}. "
            "If it is slow, raise `timeout_ms`."
        )

    def _take_turns(self, query: str, form: str, size: int, command: str, moves: int) -> Iterator[str]:
        """Replies come in order. So once one kind is answered, none of the other is still on its way."""
        if self._unanswered == query and self._ask(query, form, size) is None:
            return
        self._unanswered = ""
        for before in (command, ""):
            if not self._wait(before, moves):
                return
            if (reply := self._ask(query, form, size)) is None:
                self._unanswered = query
                return
            yield reply

    def _wait(self, command: str = "", moves: int = 1) -> bool:
        return self._ask(f"{command}\n*OPC?".lstrip(), _DONE, 4, moves) is not None

    def _ask_tagged(self, commands: list[str], size: int, moves: int) -> list[str] | None:
        """The other fields of the reply that ends with a new tag."""
        self._tag = self._tag + 1 if self._tag + 1 in _TAGS else _TAGS[0]
        rooted = [command if command[0] in ":*" else f":{command}" for command in commands]
        line = ";".join([*rooted, f"*ESE {self._tag}", "*ESE?"])
        reply = self._ask(line, rf"(.*;)? *\+?{self._tag}", size + 8, moves)
        return None if reply is None else [field.strip() for field in reply.split(";")[:-1]]

    def _ask(self, text: str, form: str, size: int, moves: int = 1) -> str | None:
        """The first reply of the pattern `form`. Each relay that moves adds to the time allowed."""
        self._lines.discard()
        start = "" if self._in_step else "\n"  # ends any half of a line that the instrument holds
        self._in_step = False
        for reply in self._lines.ask(f"{start}{text}\n", size, moves * self._spec.timeout_ms / 1000):
            if re.fullmatch(form, reply):
                self._in_step = True
                return reply
            self._counters["stale_replies"] += 1
        return None
