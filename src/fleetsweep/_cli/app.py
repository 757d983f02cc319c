"""The Typer application, its shared options and its exit statuses.

Commands import the API inside their bodies, which keeps `--help` quick.
"""

import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated

import typer

from fleetsweep._core.errors import FleetsweepError, InputError
from fleetsweep._report.formats import Format, printable

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130

app = typer.Typer(
    help="Plan where to move shared vehicles under uncertain demand.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)

FormatOption = Annotated[Format, typer.Option("--format", help="How to print the result.")]


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        typer.echo(f"fleetsweep {version('fleetsweep')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    pass


def say(message: str) -> None:
    """Tell the user something that is not the result."""
    print(printable(message, keep_newlines=True), file=sys.stderr)


@contextmanager
def exit_statuses() -> Iterator[None]:
    """Turn errors of known cause into a message and a status. Bugs keep their traceback."""
    warnings.showwarning = lambda message, *where, **named: say(f"Warning: {message}")
    try:
        yield
    except FleetsweepError as error:
        say(f"Error: {error}")
        sys.exit(BAD_INPUT if isinstance(error, InputError) else FAILED)
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
    except BrokenPipeError:
        # The reader left early, as `head` does. Python would complain again when it flushes.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(FAILED)
