"""The commands, and the exit status of each kind of failure."""

from __future__ import annotations

import sys
from typing import Annotated, NoReturn

import typer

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
    sweep_command,
)
from risctl.cli.output import log_to_stderr

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
for command in (
    demo_command.demo,
    loop_commands.init,
    loop_commands.run,
    loop_commands.sim,
    sweep_command.sweep,
    keys_command.keys,
    inspect_command.inspect,
    file_commands.solve,
    file_commands.replay,
    export_command.export,
    report_command.report,
    doctor_command.doctor,
    soak_command.soak,
    measure_command.measure,
    fit_command.fit,
    board_commands.walk,
    board_commands.get,
):
    app.command()(command)
app.command("set")(board_commands.set_boards)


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
        _fail(str(error), 1)
    except MemoryError:
        _fail("out of memory. Use fewer elements or subcarriers, or a smaller file.", 1)


def _fail(message: str, status: int) -> NoReturn:
    log.error("%s", message)
    sys.exit(status)
