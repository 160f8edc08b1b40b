"""The command's entry point."""

import importlib
import logging
import os
import sys
import warnings
from typing import Annotated

import typer
from typer import Option

from nlosloc import __version__
from nlosloc.commands.options import with_option_groups
from nlosloc.models.errors import InputError

COMMANDS = (
    "locate",
    "track",
    "calibrate",
    "inspect",
    "report",
    "validate",
    "simulate",
    "study",
    "measure",
    "node",
    "network",
    "keys",
)

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
for _name in COMMANDS:
    app.command()(with_option_groups(getattr(importlib.import_module(f"nlosloc.commands.{_name}"), _name)))


def _show_version(asked: bool) -> None:
    if asked:
        print(f"nlosloc {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[bool, Option("--version", callback=_show_version, help="Show the version and exit.")] = False,
) -> None:
    """Find a radio transmitter from angles of arrival and time differences that were heard off walls."""


def _tell(kind: str, message: object) -> None:
    from nlosloc.formats.writers.fixes import printable

    print(f"{kind}: {printable(str(message))}", file=sys.stderr)


def main() -> None:
    warnings.showwarning = lambda message, *_, **__: _tell("warning", message)
    logging.basicConfig(format="%(message)s")
    try:
        app(prog_name="nlosloc")
    except InputError as error:
        _tell("error", error)
        sys.exit(2)
    except OSError as error:
        # Nothing more can be written, and Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        _tell("error", f"{error.filename or 'The output'} could not be written: {error.strerror}.")
        sys.exit(2)
