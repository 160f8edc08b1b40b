"""The flags that spread work over processes or a cluster."""

from collections.abc import Callable, Generator, Iterable
from contextlib import ExitStack, closing
from dataclasses import dataclass
from typing import Annotated, Any, TypeVar

from typer import Option

Item = TypeVar("Item")
Result = TypeVar("Result")


@dataclass(frozen=True)
class Parallel:
    workers: Annotated[
        int | None, Option(metavar="N", help="Local processes. By default one for each core, if the work is long.")
    ] = None
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="A Dask scheduler to run the work, like tcp://127.0.0.1:8786.")
    ] = None

    def __post_init__(self) -> None:
        if self.workers is not None or self.scheduler is not None:
            from nlosloc.running.workers import check_workers

            check_workers(self.workers, self.scheduler)

    def map(self, function: Callable[[Item], Result], items: Iterable[Item]) -> Generator[Result, None, None]:
        """Results in the order of the items, as they are ready. All three must pickle."""
        from nlosloc.running.workers import ordered_map

        return ordered_map(function, items, self.workers, self.scheduler)

    def mapper(self, stack: ExitStack) -> Callable[..., Iterable[Any]]:
        """A `map` whose workers stop when the stack closes."""
        return lambda function, items: stack.enter_context(closing(self.map(function, items)))
