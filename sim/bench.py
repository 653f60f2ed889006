"""The emulated boards that a config asks for."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager

from controller.config import Config
from controller.config.boards import SIM_PORT
from controller.config.loading import override
from controller.errors import InputError
from sim.air import Air
from sim.boards import EmulatedBoard
from sim.channel import FadingChannel
from sim.radio import ProbedRadio, Radio, StreamingRadio


class EmulatedBench:
    def __init__(self, config: Config, boards: dict[str, EmulatedBoard]) -> None:
        self.boards = boards
        ports = {f"{key}.port": board.port for key, board in boards.items()}
        #: The config with the emulators' ports in it, as a user would write it for real boards.
        self.config = override(config, {**ports, "sim.ports": [*config.sim.ports, *ports.values()] or None})

    def air(self) -> Air:
        """Needs every board to be emulated, since it measures through what they have latched."""
        system = self.config.build_system()
        panels = [(plan, self.boards[key]) for key, plan in self.config.boards().items() if key != "switch"]
        return Air(system, FadingChannel(system, self.config.sim), panels, self.boards.get("switch"))

    def radio(self) -> closing[Radio]:
        return closing(
            (StreamingRadio if self.config.csi.source == "stream" else ProbedRadio)(self.config, self.air())
        )


@contextmanager
def emulate(config: Config, everything: bool = False) -> Iterator[EmulatedBench]:
    """The boards whose port is "sim", or every one."""
    failing, faults = _failing_boards(config), config.sim.faults
    seed = config.sim.seed if faults is None or faults.seed is None else faults.seed
    with ExitStack() as stack:
        boards = {
            key: stack.enter_context(
                EmulatedBoard(
                    plan.driver,
                    plan.spec,
                    plan.settle_ms,
                    faults=faults if key in failing else None,
                    seed=f"{seed} {key}",
                )
            )
            for key, plan in config.boards().items()
            if everything or plan.spec.port == SIM_PORT
        }
        yield EmulatedBench(config, boards)


def _failing_boards(config: Config) -> set[str]:
    """The name "ris" stands for every panel."""
    keys, faults = list(config.boards()), config.sim.faults
    failing: set[str] = set()
    for name in keys if faults is None or faults.boards is None else faults.boards:
        if not (named := {key for key in keys if name in (key, key.partition(".")[0])}):
            raise InputError(f"sim.faults.boards: there is no board {name!r}. Choose from {', '.join(keys)}.")
        failing |= named
    return failing
