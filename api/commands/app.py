"""The commands, joined under one name."""

import importlib
from typing import Annotated

import typer
from typer import Option

from nlosloc import __version__
from nlosloc.commands.options import with_option_groups

COMMANDS = (
    "locate",
    "track",
    "calibrate",
    "inspect",
    "report",
    "compare",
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
