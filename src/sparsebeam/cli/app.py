"""The list of commands, and the one place where bad input becomes one line and exit status 2."""

import sys
from collections.abc import Sequence
from typing import Annotated

import typer

from sparsebeam._users_code import users_traceback
from sparsebeam._version import __version__
from sparsebeam.cli import terminal
from sparsebeam.cli.compile import compile_ahead
from sparsebeam.cli.simulate import reproduce, simulate
from sparsebeam.cli.solve import front, solve
from sparsebeam.errors import InputError, MissingExtraError

app = typer.Typer(
    add_completion=False,
    rich_markup_mode="rich",
    context_settings={"help_option_names": ["--help", "-h"]},
)
for command in (solve, front, simulate, reproduce):
    app.command()(command)
app.command("compile")(compile_ahead)


def _show_version(asked: bool) -> None:
    if asked:
        terminal.show(f"sparsebeam {__version__}")
        raise typer.Exit


@app.callback()
def _sparsebeam(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Choose which base stations (BSs) serve which user, and their beamformers.

    Example:
      sparsebeam solve H.mat --sinr-db 10 --noise-dbm -94 --out design.mat

    Every command has its own help, such as: sparsebeam solve --help
    """


def run(arguments: Sequence[str] | None) -> int:
    terminal.tolerate_any_character()
    words = list(sys.argv[1:] if arguments is None else arguments) or ["--help"]
    try:
        return typer.main.get_command(app).main(words, "sparsebeam", standalone_mode=False) or 0
    except typer.TyperException as error:
        context = getattr(error, "ctx", None)
        command = context.command_path if context else "sparsebeam"
        cause = f"{error.format_message().rstrip('.')} (see {command} --help)"
        if "extra argument" in cause:
            from sparsebeam.cli.inputs import about_extra_files

            cause = about_extra_files(command, cause, words) or cause
    except Exception as error:
        if trace := users_traceback(error):
            print(trace, end="", file=sys.stderr)
            cause = "your own method raised the error above"
        elif isinstance(error, InputError | MissingExtraError | OSError):
            cause = str(error)
        elif isinstance(error, MemoryError):
            cause = "out of memory: try a smaller network, or close other programs"
        else:
            raise
    except SystemExit as error:
        # Typer and Rich exit with 1 on a closed pipe, but 1 means that there is no design.
        if not isinstance(error.__context__, BrokenPipeError):
            raise
        cause = "cannot write the output: its reader has closed the pipe"
    terminal.tell(f"error: {cause}")
    return 2
