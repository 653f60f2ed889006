"""The `[csi]` table."""

from __future__ import annotations

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from controller.config.table import ANY_CASE, Count, Endpoint, Milliseconds, Number, Period, Table
from controller.model import MAX_SUBCARRIERS

CAPITAL = BeforeValidator(lambda letter: letter.strip().upper() if isinstance(letter, str) else letter)
CHANNELS = (["G", "H"], ["D", "G", "H"], ["C"], ["C", "D"])
KEYS_OF_FORMAT = {
    "risctl": (),
    "gnuradio-pdu": ("arrays", "order", "subcarriers"),
    "gnuradio-stream": ("arrays", "order", "subcarriers", "tags", "key"),
}


class SteeringTable(Table):
    """`[csi.steering]`: the geometry from which steered beams are computed."""

    frequency_ghz: Period
    pitch_mm: tuple[Period, Period]  # across, and down
    source_deg: tuple[Number, Number] = (0, 0)  # to the right of the normal, and above it


class CsiTable(Table):
    """`[csi]`: where the channel comes from, be it a stream of frames, sounding or a search by power."""

    source: Annotated[Literal["stream", "sounding", "power"], ANY_CASE] = "stream"
    connect: Endpoint | None = None
    bind: Endpoint | None = None
    socket: Annotated[Literal["sub", "pull"], ANY_CASE] = "sub"
    format: Annotated[Literal["risctl", "gnuradio-stream", "gnuradio-pdu"], ANY_CASE] = "risctl"
    arrays: tuple[Annotated[Literal["G", "H", "C", "D"], CAPITAL], ...] = ()
    order: Annotated[Literal["C", "F"], CAPITAL] = "C"
    subcarriers: Annotated[Count, Field(le=MAX_SUBCARRIERS)] | None = None
    tags: bool = False
    key: str = ""
    max_message_mb: Annotated[Count, Field(le=2047)] = 64
    hold_ms: Milliseconds = 1000
    probe_timeout_ms: Period = 1000
    reference_every: Count | None = None
    track: bool = False
    probes: Annotated[Count, Field(ge=2, le=100_000)] = 128
    search: Annotated[Literal["model", "groupwise", "codebook"], ANY_CASE] = "model"
    codebook: str | None = None
    steering: SteeringTable | None = None
    search_antennas: bool = False
    drop_db: Annotated[Number, Field(ge=0)] = 3

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.connect and self.bind:
            raise ValueError("connect and bind are both set. Keep connect if the sender binds, else bind")
        for key in KEYS_OF_FORMAT["gnuradio-stream"]:
            changed = getattr(self, key) != CsiTable.model_fields[key].default
            if changed and key not in KEYS_OF_FORMAT[self.format]:
                takers = " or ".join(f'"{name}"' for name, keys in KEYS_OF_FORMAT.items() if key in keys)
                raise ValueError(
                    f'{key} has no effect with format = "{self.format}". Remove it, or set format to {takers}'
                )
        if self.format != "risctl" and sorted(self.arrays) not in CHANNELS:
            raise ValueError(
                f"arrays is {list(self.arrays)}, and GNU Radio's vectors do not say what they hold. List G "
                'and H, or C, and D if it is sent, in the vector\'s order: arrays = ["G", "H"]'
            )
        if self.source != "stream" and (self.format != "risctl" or self.socket != "sub"):
            raise ValueError(
                f'source = "{self.source}" asks a REP socket, so format and socket do not apply. Remove them'
            )
        if self.track and self.source != "sounding":
            raise ValueError(
                f'track follows the channel by probes with phase, but source is "{self.source}". '
                'Set source = "sounding", or remove track'
            )
        codebooks = (self.codebook is not None) + (self.steering is not None)
        if codebooks and self.search != "codebook":
            raise ValueError(f'a codebook is given, but search is "{self.search}". Set search = "codebook"')
        if self.search == "codebook" and codebooks != 1:
            raise ValueError('search = "codebook" needs exactly one of codebook (a file) and [csi.steering]')
        if self.key and self.socket == "pull":
            raise ValueError('key is set, but a PUSH sink sends none. Remove it, or set socket = "sub"')
        return self

    def keys_for(self, source: str) -> dict[str, Any]:
        """The keys that were given, with this source, and without those on how a radio sends its frames."""
        framing = {"format", "socket", *KEYS_OF_FORMAT["gnuradio-stream"]}
        given = self.model_dump(mode="json", exclude=framing, exclude_unset=True, exclude_none=True)
        return given | {"source": source}

    @property
    def endpoint_key(self) -> str:
        return "csi.bind" if self.bind else "csi.connect"

    @property
    def max_message_bytes(self) -> int:
        return self.max_message_mb * 2**20

    @property
    def endpoint(self) -> str:
        return self.bind or self.connect or "tcp://127.0.0.1:5555"
