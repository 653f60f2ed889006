"""The commands, and the exit status of each kind of failure."""

from __future__ import annotations

import sys
from collections.abc import Callable
from typing import Annotated, Any, NoReturn

import typer
from typer.core import TyperCommand, TyperGroup

import risctl
from controller.errors import InputError, RunError, log
from drivers.errors import BoardError, MismatchError
from risctl.cli import (
    board_commands,
    demo_command,
    doctor_command,
    export_command,
    file_commands,
    fit_command,
    inspect_command,
    keys_command,
    loop_commands,
    measure_command,
    report_command,
    soak_command,
    streams,
    sweep_command,
)
from risctl.cli.output import log_to_stderr

COMMANDS: dict[str, tuple[Callable[..., None], ...]] = {
    "Start": (demo_command.demo, loop_commands.init, doctor_command.doctor),
    "Run the bench": (loop_commands.run, measure_command.measure, keys_command.keys),
    "Use the boards by hand": (board_commands.set_boards, board_commands.get, board_commands.walk),
    "Work from files": (inspect_command.inspect, file_commands.solve, file_commands.replay, fit_command.fit),
    "Compare and publish": (sweep_command.sweep, report_command.report, export_command.export),
    "Test without hardware": (loop_commands.sim, soak_command.soak),
}


class _PlainFlags:
    """typer would print <bool> after each flag, as if it took a value."""

    def get_params(self, ctx: Any) -> list[Any]:
        params = super().get_params(ctx)  # type: ignore[misc]
        for param in params:
            if getattr(param, "is_flag", False):
                param.metavar = ""
        return params


class _Command(_PlainFlags, TyperCommand):
    pass


class _Group(_PlainFlags, TyperGroup):
    pass


app = typer.Typer(cls=_Group, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
for job, commands in COMMANDS.items():
    for command in commands:
        app.command(command.__name__.partition("_")[0], cls=_Command, rich_help_panel=job)(command)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"risctl {risctl.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", help="Show the version.", callback=_show_version, is_eager=True)
    ] = False,
) -> None:
    """Design RIS phases, antenna selection and precoders from CSI, and put them on the boards.

    Start with `risctl demo`.
    """


def run_app() -> None:
    log_to_stderr()
    try:
        app(prog_name="risctl")
    except (InputError, MismatchError) as error:
        _fail(str(error), 2)
    except (RunError, BoardError) as error:
        _fail(str(error), 1)
    except (FileNotFoundError, IsADirectoryError, NotADirectoryError, PermissionError) as error:
        _fail(f"cannot use {error.filename}: {error.strerror}. Check the path and its permissions.", 2)
    except OSError as error:
        if streams.stdout_is_closed():
            sys.exit(1)  # in silence, as typer ends on a broken pipe
        _fail(str(error), 1)
    except MemoryError:
        _fail("out of memory. Use fewer elements or subcarriers, or a smaller file.", 1)


def _fail(message: str, status: int) -> NoReturn:
    log.error("%s", message)
    sys.exit(status)
