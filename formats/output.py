"""Writing a file so that a failed run leaves the old one whole."""

import contextlib
import os
import shutil
from collections.abc import Iterator
from pathlib import Path

from nlosloc.models.errors import InputError


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a path to write to. It takes the place of `path` only if the block succeeds."""
    if path.is_dir():
        raise InputError(f"{path} is a directory. Give the name of a file.")
    if path.exists() and not path.is_file():  # A pipe or a device cannot be replaced.
        yield path
        return
    target = path.resolve()
    draft = target.with_name(f".{target.stem}.{os.getpid()}.part{target.suffix}")
    try:
        draft.touch()
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}. Check its directory.") from None
    try:
        yield draft
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def check_distinct(**paths: Path | None) -> None:
    """Refuse two roles, such as input and output, for one file."""
    roles: dict[Path, str] = {}
    for role, path in paths.items():
        if path is not None and roles.setdefault(path.resolve(), role) != role:
            raise InputError(f"{path} is both the {roles[path.resolve()]} and the {role}. Choose another name.")
