"""Flags that several commands share."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any

from typer import Argument, Option

Source = Annotated[str, Argument(metavar="FILE", help="A table of measurements, or - for standard input.")]
Seed = Annotated[int, Option(metavar="N", help="The same input and seed give the same output.")]
Stream = Annotated[bool, Option("--stream", help="Answer each event as soon as its rows have ended.")]
AoaSigma = Annotated[float | None, Option(metavar="DEGREES", help="Standard deviation of Gaussian angle noise.")]
AoaBound = Annotated[float | None, Option(metavar="DEGREES", help="Half-width of uniform angle noise.")]
TdoaSigma = Annotated[float | None, Option(metavar="METRES", help="Standard deviation of a time difference.")]


def with_option_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer the fields of each dataclass parameter as flags, and hand the command the filled dataclass."""
    parameters = inspect.signature(command).parameters
    groups = {name: p.annotation for name, p in parameters.items() if dataclasses.is_dataclass(p.annotation)}
    flags = [
        flag.replace(kind=inspect.Parameter.KEYWORD_ONLY)
        for name, parameter in parameters.items()
        for flag in (inspect.signature(parameter.annotation).parameters.values() if name in groups else [parameter])
    ]

    @functools.wraps(command)
    def run(**values: Any) -> None:
        filled = {
            name: parameters[name].annotation(**{f.name: values.pop(f.name) for f in dataclasses.fields(group)})
            for name, group in groups.items()
        }
        command(**values, **filled)

    run.__signature__ = inspect.Signature(flags)  # type: ignore[attr-defined]
    run.__annotations__ = {flag.name: flag.annotation for flag in flags}
    return run


Emitters = Annotated[
    str | None, Option(metavar="auto|N", help="The rows are of several emitters that nobody labelled: find them.")
]
