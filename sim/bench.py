"""The emulated boards that a config asks for."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from contextlib import ExitStack, closing, contextmanager

from controller.config import Config
from controller.config.boards import SIM_PORT
from controller.config.loading import override
from drivers.base import Kind
from sim.air import Air
from sim.boards import EmulatedBoard
from sim.channel import FadingChannel
from sim.radio import Radio


class EmulatedBench:
    def __init__(self, config: Config, boards: dict[Kind, EmulatedBoard]) -> None:
        self.boards = boards
        ports = {f"{kind}.port": board.port for kind, board in boards.items()}
        #: The config with the emulators' ports in it, as a user would write it for real boards.
        self.config = override(config, {**ports, "sim.ports": [*config.sim.ports, *ports.values()] or None})

    def radio(self) -> closing[Radio]:
        """Needs every board to be emulated, since it measures through what they have latched."""
        system = self.config.build_system()
        air = Air(
            system, FadingChannel(system, self.config.sim), self.boards["ris"], self.boards.get("switch")
        )
        return closing(Radio(self.config, air))


@contextmanager
def emulate(config: Config, kinds: Collection[Kind] | None = None) -> Iterator[EmulatedBench]:
    """By default, the boards whose port is "sim"."""
    with ExitStack() as stack:
        boards = {
            kind: stack.enter_context(
                EmulatedBoard(table.driver, config.board_spec(kind, SIM_PORT), table.settle_ms)
            )
            for kind, table in config.boards().items()
            if (table.port == SIM_PORT if kinds is None else kind in kinds)
        }
        yield EmulatedBench(config, boards)
