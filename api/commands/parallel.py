"""The flags that spread work over processes or a cluster."""

from collections.abc import Callable, Generator, Iterable
from dataclasses import dataclass
from typing import Annotated, TypeVar

from typer import Option

Item = TypeVar("Item")
Result = TypeVar("Result")


@dataclass(frozen=True)
class Parallel:
    workers: Annotated[int, Option(metavar="N", help="Local processes to share the work.")] = 1
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="A Dask scheduler to run the work, like tcp://127.0.0.1:8786.")
    ] = None

    def __post_init__(self) -> None:
        if (self.workers, self.scheduler) != (1, None):
            from nlosloc.workers import check_workers

            check_workers(self.workers, self.scheduler)

    def map(self, function: Callable[[Item], Result], items: Iterable[Item]) -> Generator[Result, None, None]:
        """Results in the order of the items, as they are ready. All three must pickle."""
        from nlosloc.workers import ordered_map

        return ordered_map(function, items, self.workers, self.scheduler)
