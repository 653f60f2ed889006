"""The emulated boards and meters that a config asks for."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager

from controller.config import Config
from controller.config.boards import SIM_PORT
from controller.config.loading import override
from controller.errors import InputError
from sim.air import Air
from sim.boards import EmulatedBoard
from sim.meters.base import EMULATORS, EmulatedMeter
from sim.radio import ProbedRadio, Radio, StreamingRadio


class EmulatedBench:
    """The emulators of one config, by the names of their tables."""

    def __init__(self, config: Config, boards: dict[str, EmulatedBoard]) -> None:
        self.boards = boards
        self.meters: dict[str, EmulatedMeter] = {}
        #: The config with the emulators' ports in it, as a user would write it for real devices.
        self.config = config
        self._air: Air | None = None
        self.use_ports({key: board.port for key, board in boards.items()})

    def use_ports(self, ports: dict[str, str]) -> None:
        named = {f"{key}.port": port for key, port in ports.items()}
        self.config = override(
            self.config, {**named, "sim.ports": [*self.config.sim.ports, *ports.values()] or None}
        )

    def air(self) -> Air:
        """Needs every board to be emulated, since it measures through what they have latched."""
        config = self.config
        if real := [key for key in config.boards() if key not in self.boards]:
            raise InputError(
                f'a meter with port = "sim" measures through emulated boards, and {real[0]} is not one. '
                f'Give the meter its real port, or set {real[0]}.port = "sim" too.'
            )
        if self._air is None:
            panels = [(plan, self.boards[key]) for key, plan in config.boards().items() if key != "switch"]
            self._air = Air(config, panels, self.boards.get("switch"))
        return self._air

    def radio(self) -> closing[Radio]:
        return closing(
            (StreamingRadio if self.config.csi.source == "stream" else ProbedRadio)(self.config, self.air())
        )


@contextmanager
def emulate(config: Config, everything: bool = False) -> Iterator[EmulatedBench]:
    """The boards and meters whose port is "sim", or every one."""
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
        bench = EmulatedBench(config, boards)
        for receiver, (key, table) in enumerate(config.named_meters().items()):
            if everything or table.port == SIM_PORT:
                if table.driver not in EMULATORS:
                    raise InputError(
                        f"{key}: the driver {table.driver!r} has no emulator. Set `port` to a real port, or "
                        f"`driver` to one of: {', '.join(EMULATORS.names())}."
                    )
                meter = EMULATORS.create(table.driver, table.spec(), object, bench.air().signal(receiver))
                bench.meters[key] = stack.enter_context(meter)
                bench.use_ports({key: meter.port})
        yield bench


def _failing_boards(config: Config) -> set[str]:
    """The name "ris" stands for every panel."""
    keys, faults = list(config.boards()), config.sim.faults
    failing: set[str] = set()
    for name in keys if faults is None or faults.boards is None else faults.boards:
        if not (named := {key for key in keys if name in (key, key.partition(".")[0])}):
            raise InputError(f"sim.faults.boards: there is no board {name!r}. Choose from {', '.join(keys)}.")
        failing |= named
    return failing
