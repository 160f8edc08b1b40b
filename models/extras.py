"""Optional dependencies."""

import importlib.util

from nlosloc.models.errors import InputError


def require(module: str, extra: str) -> None:
    if importlib.util.find_spec(module) is None:
        raise InputError(f"This needs the package {module}. Install it with: pip install 'nlosloc[{extra}]'")
