"""What nlosloc raises and warns of."""

import warnings


class InputError(ValueError):
    """A call or a file cannot be used. The message names the place and the cure."""


class InputWarning(UserWarning):
    """The input was used, with an assumption that the user should know of."""


class UnusableEvent(InputError):
    """One event cannot be located. It becomes an `invalid` fix, and other events go on."""


def warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=2)
