"""Writing a file so that a failed run leaves the old one whole."""

import contextlib
import glob
import io
import os
import shutil
import stat
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TextIO

from nlosloc.models import interrupts
from nlosloc.models.errors import InputError


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a path to write to. It takes the place of `path` only if the block succeeds."""
    if path.is_dir():
        raise InputError(f"{path} is a directory. Give the name of a file.")
    if is_stream(path):
        yield path
        return
    target = path.resolve()
    if target.exists() and not os.access(target, os.W_OK):
        raise InputError(f"{path} is read-only. Choose another name.")
    draft = target.with_name(f".{target.stem[:40]}.{os.getpid()}.part{target.suffix}")
    try:
        draft.touch()
        draft.unlink()  # Until it is written, a killed run leaves nothing.
        _sweep(draft)
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}. Check its directory.") from None
    try:
        yield draft
        interrupts.check()
        with draft.open("ab") as written:
            os.fsync(written.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def is_stream(path: Path) -> bool:
    """A pipe or a device, which cannot be replaced."""
    return (path.exists() and not (path.is_file() or path.is_dir())) or str(path).startswith(("/dev/std", "/dev/fd/"))


def _sweep(draft: Path) -> None:
    """Remove the drafts of the same file whose writers were killed."""
    before, _, after = draft.name.rpartition(str(os.getpid()) + ".part")
    for old in draft.parent.glob(f"{glob.escape(before)}*.part{glob.escape(after)}") if os.name == "posix" else ():
        try:
            os.kill(int(old.name.removeprefix(before).removesuffix(f".part{after}")), 0)
        except ProcessLookupError:
            with contextlib.suppress(OSError):
                old.unlink()
        except (OSError, OverflowError, ValueError):
            continue


@contextlib.contextmanager
def replacing_text(path: Path) -> Iterator[TextIO]:
    """`replacing` for text that takes long to write. It gathers in a file with no name, which cannot be left behind."""
    with replacing(path) as draft:
        if draft == path:
            with path.open("w", encoding="utf-8", newline="") as stream:
                yield stream
            return
        with tempfile.TemporaryFile(dir=draft.parent) as spool, io.TextIOWrapper(spool, "utf-8", newline="") as text:
            yield text
            text.seek(0)
            with draft.open("wb") as whole:
                shutil.copyfileobj(spool, whole)


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder} cannot be made a directory: {error.strerror}. Choose another.") from None


@contextlib.contextmanager
def replacing_in(folder: Path, names: Iterable[str]) -> Iterator[list[Path]]:
    """`replacing` for several files. They are claimed at once, so that a bad folder shows before minutes of work."""
    make_folder(folder)
    with contextlib.ExitStack() as stack:
        yield [stack.enter_context(replacing(folder / name)) for name in names]


def check_distinct(**paths: Path | None) -> None:
    """Refuse two roles, such as input and output, for one file. `-` is standard input."""
    roles: dict[object, str] = {}
    for role, path in paths.items():
        if path is None or (identity := _identity(path)) is None:
            continue
        if roles.setdefault(identity, role) != role:
            raise InputError(f"{path} is both the {roles[identity]} and the {role}. Choose another name.")


def _identity(path: Path) -> object:
    """The same for every name of one file, and None for a device or a pipe, which has nothing to lose."""
    try:
        status = os.fstat(0) if str(path) == "-" else path.stat()
    except OSError:
        return os.path.realpath(path)
    return (status.st_dev, status.st_ino) if stat.S_ISREG(status.st_mode) else None
