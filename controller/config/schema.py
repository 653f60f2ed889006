"""The config as a whole, and the system and boards that it describes."""

from __future__ import annotations

from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from controller.config.boards import NO_SWITCH, BoardTable, RisTable, SwitchTable
from controller.config.csi import CsiTable
from controller.config.goal import Goal
from controller.config.meters import MeterTable
from controller.config.plan import BoardPlan
from controller.config.simulation import SimTable
from controller.config.solver_names import check_name, find_solver
from controller.config.table import ANY_CASE, Count, Decibels, Endpoint, Index, Milliseconds, Period, Table
from controller.errors import InputError
from controller.grouping import Groups
from controller.model import System, User, milliwatts
from controller.solvers.designer import Designer
from controller.solvers.options import PddOptions
from controller.solvers.own import OwnSolver
from drivers.base import BoardSpec, Kind

CONFIG_VERSION = 1
MOST_TRACKED = 512  # groups; a probe's time and memory grow with their square


class SystemTable(Table):
    """`[system]`: the base station's antennas, RF chains and noise."""

    antennas: Annotated[Count, Field(le=4096)]
    rf_chains: Count
    noise_dbm: Decibels | None = None  # only a rate needs it

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.rf_chains > self.antennas:
            raise ValueError(
                f"rf_chains = {self.rf_chains} exceeds antennas = {self.antennas}. "
                "Each chain needs an antenna of its own"
            )
        return self


class UserTable(Table):
    """One `[[users]]` table: a user's antennas, streams and transmit power."""

    antennas: Annotated[Count, Field(le=1024)]
    streams: Count | None = None
    power_dbm: Decibels

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.streams and self.streams > self.antennas:
            raise ValueError(
                f"streams = {self.streams} exceeds antennas = {self.antennas}. Use at most one for each"
            )
        return self


class FilesTable(Table):
    """`[files]`: how the variables of CSI files map to the channel's arrays."""

    maps: tuple[str, ...] = ()
    direct_in_cascade: Annotated[Literal["first", "last"], ANY_CASE] | None = None


class PublishTable(Table):
    """`[publish]`: where the daemon publishes its events."""

    bind: Endpoint = "tcp://127.0.0.1:5556"


class ControlTable(Table):
    """`[control]`: where the daemon takes commands."""

    bind: Endpoint = "tcp://127.0.0.1:5557"
    timeout_ms: Period = 5000


class SecurityTable(Table):
    """`[security]`: the keys that encrypt the sockets and admit their peers."""

    key: str
    allow: Annotated[tuple[str, ...], Field(min_length=1)]
    radio: str | None = None


class SafeTable(Table):
    """The safe state. By default the RIS goes to its power-up state, and the switch stays as it is."""

    codes: Index | tuple[Index, ...] = 0
    antennas: tuple[Index, ...] | None = None


Holding = Annotated[Literal["keep", "safe"], ANY_CASE]


class LoopTable(Table):
    """`[loop]`: the solver, its timing, and what the boards hold on stale CSI and at exit."""

    solver: Annotated[str, ANY_CASE] = "anytime"
    interval_ms: Period = 50
    budget_ms: Period | None = None
    hold_ms: Milliseconds = 0
    predict: bool = False
    lead_ms: Milliseconds | None = None
    max_age_ms: Period | None = None
    stale_ms: Period | None = None
    on_stale: Holding = "keep"
    on_exit: Holding = "keep"
    seed: Annotated[Index, Field(lt=2**63)] = 0

    @field_validator("solver")
    @classmethod
    def _known(cls, solver: str) -> str:
        check_name(solver)
        return solver

    @property
    def stale_s(self) -> float:
        return (self.stale_ms or max(1000, 10 * self.interval_ms, 2 * self.hold_ms)) / 1000

    @property
    def budget_s(self) -> float:
        return (self.budget_ms or self.interval_ms / 10) / 1000


class Config(Table):
    """A lab's whole config, checked, with a field for each table."""

    version: Annotated[Count, Field(le=CONFIG_VERSION)] = CONFIG_VERSION
    system: SystemTable = SystemTable(antennas=1, rf_chains=1)
    users: Annotated[tuple[UserTable, ...], Field(min_length=1)] = (UserTable(antennas=1, power_dbm=0),)
    ris: RisTable
    switch: SwitchTable = SwitchTable()
    csi: CsiTable = CsiTable()
    meters: tuple[MeterTable, ...] = ()
    goal: Goal = Goal()
    files: FilesTable = FilesTable()
    publish: PublishTable = PublishTable()
    control: ControlTable | None = None
    security: SecurityTable | None = None
    safe: SafeTable = SafeTable()
    loop: LoopTable = LoopTable()
    pdd: PddOptions = PddOptions()
    sim: SimTable = SimTable()
    _own_solver: OwnSolver | None = None  # never in the tables, since a config names no file to run

    @model_validator(mode="before")
    @classmethod
    def _check_version(cls, tables: Any) -> Any:
        # Before all else, since a newer file's keys would only be reported as unknown.
        version = tables.get("version") if isinstance(tables, dict) else None
        if isinstance(version, int) and version > CONFIG_VERSION:
            raise ValueError(f"version is {version}, and this risctl reads {CONFIG_VERSION}. Upgrade risctl")
        return tables

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.switch.check_sizes(self.system.antennas, self.system.rf_chains)
        if len(codes := self.safe_codes()) != self.ris.elements or max(codes) >= 2**self.ris.bits:
            raise ValueError(f"safe.codes must be one code, or {self.ris.elements}, below {2**self.ris.bits}")
        if self.safe.antennas is not None and not self.build_system().can_select(self.safe.antennas):
            raise ValueError(
                f"safe.antennas is {list(self.safe.antennas)}. Give each of the {self.system.rf_chains} "
                "chains an antenna of its own that it can reach"
            )
        if self.csi.steering and not self.ris.shape:
            raise ValueError("csi.steering needs the surface's ris.shape = [rows, columns]")
        if self.csi.track and (groups := self.groups().count) > MOST_TRACKED:
            raise ValueError(
                f"csi.track follows at most {MOST_TRACKED} groups, and this surface has {groups}. "
                "Move elements together with ris.group"
            )
        return self

    @property
    def has_switch(self) -> bool:
        unnamed = "switch" not in self.model_fields_set and self.system.rf_chains == self.system.antennas
        return self.switch.driver != NO_SWITCH and not unnamed

    def boards(self) -> dict[str, BoardPlan]:
        """Each panel, then the switch, by name."""
        ris, system = self.ris, self.system
        panels = {f"ris.panels[{i}]": ris.panel_board(panel) for i, panel in enumerate(ris.panels)} or {
            "ris": ris
        }
        plans = []
        for (key, table), wiring in zip(panels.items(), ris.wirings(), strict=True):
            spec = _spec("ris", table, elements=len(wiring), bits=ris.bits)
            in_order = wiring == tuple(range(ris.elements))
            plans.append(BoardPlan(key, table.driver, spec, table.settle_ms, None if in_order else wiring))
        if self.has_switch:
            switch = self.switch
            spec = _spec(
                "switch", switch, antennas=system.antennas, rf_chains=system.rf_chains, banks=switch.banks
            )
            plans.append(BoardPlan("switch", switch.driver, spec, switch.settle_ms))
        return {plan.key: plan for plan in plans}

    def safe_codes(self) -> tuple[int, ...]:
        codes = self.safe.codes
        return (codes,) * self.ris.elements if isinstance(codes, int) else codes

    def groups(self) -> Groups:
        """The groups of elements that move together. Only sounding and a search by power have any."""
        return Groups(
            self.ris.elements, self.ris.shape, None if self.csi.source == "stream" else self.ris.group
        )

    def named_meters(self) -> dict[str, MeterTable]:
        return {f"meters[{index}]": table for index, table in enumerate(self.meters)}

    def require_rates(self) -> None:
        """Raise InputError unless the config has what a rate needs. One link needs none of it for power."""
        given = {
            "system.noise_dbm": self.system.noise_dbm is not None,
            "users": "users" in self.model_fields_set,
        }
        if missing := [key for key, is_given in given.items() if not is_given]:
            raise InputError(
                f"{missing[0]} is missing. A design for a rate needs [system] and [[users]], as "
                '`risctl init` writes them; a search with csi.source = "power" needs neither.'
            )

    @property
    def solver(self) -> str | OwnSolver:
        return self._own_solver or find_solver(self.loop.solver)

    def with_own_solver(self, solver: OwnSolver | None) -> Config:
        copy = self.model_copy()
        copy._own_solver = solver
        return copy

    def designer(self) -> Designer:
        self.require_rates()
        return Designer(self.build_system(), self.groups(), self.solver, self.loop.seed, self.pdd)

    def build_system(self) -> System:
        wired = tuple((antenna,) for antenna in range(self.system.antennas))
        return System(
            antennas=self.system.antennas,
            rf_chains=self.system.rf_chains,
            elements=self.ris.elements,
            users=tuple(
                User(u.antennas, u.streams or u.antennas, milliwatts(u.power_dbm)) for u in self.users
            ),
            noise_mw=milliwatts(self.system.noise_dbm or 0),
            states=self.ris.coefficients(),
            banks=self.switch.banks if self.has_switch else wired,
        )

    def tables(self) -> dict[str, Any]:
        """The keys that were given, ready for TOML or JSON."""
        return self.model_dump(mode="json", exclude_unset=True, exclude_none=True)


def _spec(kind: Kind, table: BoardTable, **sizes: Any) -> BoardSpec:
    link = table.model_dump(include={"baud", "timeout_ms", "read_back", "options"})
    return BoardSpec(kind=kind, port=table.port or "", **link, **sizes)
