"""What `solve` and `replay` read: files of CSI, or a recording."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from controller.config import Config, load_config
from controller.errors import InputError, log
from controller.files import open_frames
from controller.frames import Estimate
from controller.recording import Recording, playback
from controller.text import printable
from risctl.cli import options
from risctl.cli.output import logs_json, stderr, stdout


@dataclass(frozen=True)
class Playlist:
    """The frames to play, from CSI files or a recording, and the config that goes with them."""

    config: Config
    count: int
    # One pass. Given an event that ends the waiting, a recording keeps to its own times.
    estimates: Callable[[threading.Event | None], Iterator[Estimate]]
    recorded: str | None = None  # what the recorded run achieved

    def compare(self, jsonl: bool) -> None:
        """The line under the summary."""
        if self.recorded and logs_json():
            log.info("%s", self.recorded)
        elif self.recorded:
            (stderr if jsonl else stdout).print(printable(self.recorded))


@contextmanager
def open_source(
    paths: list[Path],
    config_path: Path | None,
    maps: list[str] | None,
    direct: options.Position | None,
    frame_range: str | None,
    concatenate: bool,
) -> Iterator[Playlist]:
    if path := playback.lone_recording(paths, bool(maps or direct)):
        with Recording(path) as recording:
            yield _recorded(recording, config_path, frame_range)
        return
    missing = [path for path in paths if not path.exists()]
    if missing and not config_path and not options.DEFAULT_CONFIG.exists():  # perhaps a mistyped recording
        raise InputError(f"there is no file {missing[0]}. Check the path.")
    config = load_config(config_path or options.DEFAULT_CONFIG)
    config.require_rates()
    system, layout = config.build_system(), options.file_layout(config, maps, direct)
    with open_frames(paths, system, *layout, concatenate=concatenate, surface=config.ris.shape) as frames:
        chosen = options.frame_range(frame_range, len(frames))
        yield Playlist(
            config, len(chosen), lambda _: (Estimate(i, frames[i], frames.noise_dbm(i)) for i in chosen)
        )


def _recorded(recording: Recording, config_path: Path | None, frame_range: str | None) -> Playlist:
    for shortcoming in recording.shortcomings():
        log.warning("%s %s", recording.path, shortcoming)
    if not recording.frames:
        raise InputError(f"{recording.path} holds no CSI. See what it does hold with `risctl export`.")
    config = load_config(config_path) if config_path else playback.emulated_config(recording)
    chosen = options.frame_range(frame_range, recording.frames)
    achieved = playback.achieved(recording, chosen)
    return Playlist(config, len(chosen), lambda pace: playback.play(recording, chosen, pace), achieved)
