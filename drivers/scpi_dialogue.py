"""Questions to a SCPI instrument, whose replies have no sequence number and no checksum.

`Dialogue` is for a switch, which can be asked again. `StrictDialogue` is for a meter, whose sweep cannot.
"""

from __future__ import annotations

import re
import secrets
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

from drivers.base import BoardSpec
from drivers.errors import BoardError, NoReplyError
from drivers.lines import Lines
from drivers.link import has_baud

ATTEMPTS = 3
_TAGS = range(2, 256)  # an instrument that ignores the tag may still answer 0 or 1
_TEXT_SIZE = 80  # of an identity or an error
_MOST_ERRORS = 32
_DONE = r"\+?1"
_IDENTITY = r'"?[A-Za-z][^,]*,.*'
_ERROR = r'[-+]?\d+, *"?[A-Za-z].*'
_NAME = r'"?[A-Za-z][ -~]{3,}'  # an identity, which on an old LibreVNA has no comma
_ERROR_BITS = 0b111100  # of the event register: query, device, execution and command errors
ERROR_QUEUE, EVENT_REGISTER = "SYST:ERR?", "*ESR?"

Answer = TypeVar("Answer")


class Dialogue:
    """Asks a SCPI switch questions and tells fresh replies from old ones, for one connection.

    A state counts only when it is read twice alike, and cannot be an old reply. Where the instrument allows,
    one line asks twice and ends with a tag, which passes through the event enable register. Otherwise each
    question has a line of its own, and takes turns with *OPC?, whose reply passes for no state.
    """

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

    def fact(self, query: str, form: str = _IDENTITY) -> str | None:
        """A reply that never changes, such as an identity, once two agree. None for an unknown query."""
        heard: list[str] = []
        for _ in range(ATTEMPTS + 1):
            reply = self.probe(lambda: self._ask(query, form, _TEXT_SIZE))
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
            error = self._ask(ERROR_QUEUE, _ERROR, _TEXT_SIZE)
            if error is None or error.lstrip("+-").startswith("0,"):
                break
            last = error
        return last

    def no_reply(self) -> NoReplyError:
        spec = self._spec
        line = f"it is set to {spec.baud} baud" if has_baud(spec.port) else "`port` is its SCPI port"
        return NoReplyError(
            f"The switch on {spec.port} gives no valid reply. Check its power and cable, and that {line}. "
            "If it is slow, raise `timeout_ms`."
        )

    def _take_turns(self, query: str, form: str, size: int, command: str, moves: int) -> Iterator[str]:
        """Two replies to `query`, each asked after *OPC?. Replies come in order, so neither can be old."""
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


class StrictDialogue:
    """Asks a SCPI meter one line at a time, for one connection. `name` begins its error messages.

    A reply that is missing, unasked or of the wrong form is a BoardError. The caller must then connect
    again, and `identify` skips whatever is still on its way. So a late reply answers no later query.
    """

    def __init__(self, lines: Lines, name: str, timeout_s: float) -> None:
        self._lines, self._name, self._timeout_s = lines, name, timeout_s
        self._identity = ""
        self.error_query = ERROR_QUEUE

    def identify(self, wait_s: float) -> str:
        """The reply to *IDN?, once two in a row agree. The instrument may still be busy for `wait_s`."""
        self._lines.discard()
        for attempt in range(ATTEMPTS + 1):
            start = "" if attempt else "\n"  # ends any half of a line that the instrument holds
            replies = self._lines.ask(f"{start}*IDN?\n", _TEXT_SIZE, wait_s + self._timeout_s)
            if (reply := next((line for line in replies if re.fullmatch(_NAME, line)), None)) is None:
                raise self._no_reply("*IDN?")
            if reply == self._identity:
                return reply
            self._identity = reply
        raise self.garbled("*IDN?", "another name each time")

    def clear_errors(self, error_query: str) -> None:
        """Drop old errors, right after `identify`. `error_query` is ERROR_QUEUE or EVENT_REGISTER."""
        self.error_query = error_query
        replies = self._lines.ask(f"*CLS\n{error_query}\n", _TEXT_SIZE, self._timeout_s)
        if (reply := next((line for line in replies if line != self._identity), None)) is None:
            raise self._no_reply(error_query)
        self.errors(reply)

    def ask(
        self, *queries: str, after: Sequence[str] = (), wait_s: float = 0.0, size: int = _TEXT_SIZE
    ) -> list[str]:
        """A reply for each query, in one round trip, after the commands `after`, which take `wait_s`."""
        fields: list[str] = []
        # A LibreVNA gives each reply a line of its own, and the others join them with semicolons.
        for line in self._lines.ask(self._message(after, queries), size, wait_s + self._timeout_s):
            fields += line.split(";", len(queries) - len(fields) - 1)
            if len(fields) == len(queries):
                return [field.strip() for field in fields]
        raise self._no_reply(queries[0], wait_s)

    def block(self, query: str, after: Sequence[str], wait_s: float, size: int) -> bytes:
        """As `ask`, for one query whose reply is a binary block."""
        try:
            data = self._lines.ask_block(self._message(after, [query]), size, wait_s + self._timeout_s)
        except ValueError as error:
            raise self.garbled(query, str(error)) from error
        if data is None:
            raise self._no_reply(query, wait_s)
        return data

    def wait(self, after: Sequence[str], wait_s: float) -> None:
        """Send the commands `after`, and return once the instrument has finished them."""
        (reply,) = self.ask("*OPC?", after=after, wait_s=wait_s)
        if not re.fullmatch(_DONE, reply):
            raise self.garbled("*OPC?", repr(reply[:_TEXT_SIZE]))

    def optional(self, query: str) -> str | None:
        """The reply to `query`, or None if the instrument does not know it.

        An unknown query gets no reply. So that it costs no time-out, a known one goes before it on the same
        line, and *IDN? marks the end of the replies.
        """
        message = self._message((), [self.error_query, query])
        heard = [next(self._lines.ask(message, _TEXT_SIZE, self._timeout_s), "")]
        for line in self._lines.ask("*IDN?\n", _TEXT_SIZE, self._timeout_s):
            if line == self._identity:
                fields = re.findall(r'(?:"[^"]*"|[^;])+', ";".join(heard))
                self.errors()
                return fields[1].strip(" \"'") if len(fields) == 2 else None
            heard.append(line)
        raise self._no_reply(query)

    def errors(self, reply: str | None = None, after: Sequence[str] = ()) -> list[str]:
        """Empty the error queue, after the commands `after`. `reply` is its first entry, if already read."""
        found: list[str] = []
        while len(found) < _MOST_ERRORS:
            if reply is None:
                (reply,) = self.ask(self.error_query, after=() if found else after)
            if self.error_query == EVENT_REGISTER and re.fullmatch(r"\+?\d{1,3}", reply):
                return [f"{EVENT_REGISTER} = {reply}"] if int(reply) & _ERROR_BITS else []
            if re.fullmatch(r"[-+]?0(,.*)?", reply):
                break
            if not re.fullmatch(r"[-+]?\d+,.*", reply):
                raise self.garbled(self.error_query, repr(reply[:_TEXT_SIZE]))
            found.append(reply)
            reply = None
        return found

    def garbled(self, query: str, what: str) -> BoardError:
        return BoardError(
            f"{self._name} answers {query} with {what}. Check its cable, and that no other program or "
            "person is using it."
        )

    def _message(self, commands: Sequence[str], queries: Sequence[str]) -> str:
        if self._lines.discard():
            raise self.garbled("the query before", "more than was asked for")
        rooted = [query if query[0] == "*" else f":{query}" for query in queries[1:]]
        return "\n".join([*commands, ";".join([queries[0], *rooted]), ""])

    def _no_reply(self, query: str, wait_s: float = 0.0) -> NoReplyError:
        sweep = " Check that it waits for no external trigger." if wait_s else ""
        return NoReplyError(
            f"{self._name} gives no whole reply to {query} within {wait_s + self._timeout_s:.1f} s. Check "
            f"its power and cable, and that `port` is its SCPI port.{sweep} "
            "If it is slow, raise `timeout_ms`."
        )
