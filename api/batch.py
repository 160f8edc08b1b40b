"""Locating one event of many."""

from nlosloc.fix import Fix
from nlosloc.inference.settings import Settings
from nlosloc.library import locate_with
from nlosloc.models.errors import InputError
from nlosloc.models.observations import Event


def locate_in_batch(event: Event, method: str, settings: Settings) -> Fix:
    try:
        return locate_with(event, method, settings)
    except InputError:
        raise
    except (ArithmeticError, IndexError, RuntimeError, ValueError) as error:
        # Numbers that break one event's arithmetic must not cost the batch its other events.
        message = f"The method failed on this event ({type(error).__name__}: {error}). Check its values and units."
        return Fix("invalid", message, event=event.name, method=method, frame=event.frame, measured=event)


def locate_placed(placed: tuple[Event, Settings], method: str) -> Fix:
    """Each event travels with its own settings, so that a worker gets its district and never the whole map."""
    return locate_in_batch(placed[0], method, placed[1])
