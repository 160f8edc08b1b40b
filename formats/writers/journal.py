"""The fixes that a run has finished, kept beside its output until that is whole.

It is JSON Lines: first what the run was given, and then a record for each fix, in the order of the events.
"""

import contextlib
import hashlib
import json
import sys
import time
from collections.abc import Callable, Generator, Iterator, Mapping
from os import fsync
from pathlib import Path
from typing import Any, BinaryIO

from nlosloc.models.errors import InputError, warn

SUFFIX, VERSION = ".resume", 2
RELEASE = "nlosloc's version"
_NOT_GIVEN = hashlib.sha256(b"None").hexdigest()[:16]
_SYNC_SECONDS = 5.0
Record = dict[str, Any]
Given = Callable[[int], Mapping[str, str]]
"""Digests of what the run was given, for a version of the file."""


class Journal:
    def __init__(self, file: BinaryIO, path: Path) -> None:
        self._file, self._path, self._synced_at = file, path, time.monotonic()
        self.count = 0

    def begin(self, given: Given, resume: bool) -> None:
        head = _parsed(line := self._file.readline())
        if resume and line.endswith(b"\n"):
            if head is None or head.get("version") not in (1, VERSION) or not isinstance(head.get("given"), dict):
                raise InputError(f"{self._path} is damaged, or of another nlosloc. Run again without --resume.")
            then, now = head["given"], given(head["version"])
            differ = [name for name in sorted({*then, *now}) if then.get(name, _NOT_GIVEN) != now.get(name, _NOT_GIVEN)]
            if changed := [name for name in differ if name != RELEASE]:
                raise InputError(
                    f"--resume: {', '.join(changed)} changed since {self._path} was begun. Undo that, or run again "
                    "without --resume."
                )
            if RELEASE in differ:
                warn(f"{self._path} was begun by another version of nlosloc, whose fixes are kept.")
            return
        if self._file.read(1):
            warn(f"{self._path} held the fixes of an interrupted run, and is begun again. --resume would have gone on.")
        self._file.seek(0)
        self._file.truncate()
        self._write({"version": VERSION, "given": given(VERSION)})

    def saved(self) -> Generator[Record, None, None]:
        """Up to the first line that is cut off or damaged. A record counts as kept once the next is asked for."""
        start = self._file.tell()
        try:
            while record := _parsed(self._file.readline()):
                yield record
                start, self.count = self._file.tell(), self.count + 1
        except GeneratorExit:
            if not self._file.closed:
                self._file.seek(start)
            raise
        self._file.seek(start)

    def add(self, record: Record) -> None:
        self._write(record)
        self.count += 1

    def _write(self, record: Record) -> None:
        self._file.write(json.dumps(record).encode() + b"\n")
        self._file.truncate()
        self._file.flush()
        if time.monotonic() > self._synced_at + _SYNC_SECONDS:
            fsync(self._file.fileno())
            self._synced_at = time.monotonic()


def _parsed(line: bytes) -> Record | None:
    with contextlib.suppress(ValueError, RecursionError):
        if line.endswith(b"\n") and isinstance(record := json.loads(line), dict):
            return record
    return None


def journal_of(output: Path) -> Path:
    return output.with_name(output.name + SUFFIX)


@contextlib.contextmanager
def journalled(output: Path, given: Given, resume: bool) -> Iterator[Journal]:
    """The file goes when the block succeeds, or if it holds no fix."""
    path = journal_of(output)
    try:
        path.touch()
        file = path.open("rb+")
    except OSError as error:
        raise InputError(f"{output} cannot be written: {error.strerror}. Check its directory.") from None
    with file:
        _lock(file, output)
        journal = Journal(file, path)
        journal.begin(given, resume)
        first_fix = file.tell()
        try:
            yield journal
        except BaseException:
            if path.stat().st_size > first_fix:
                print(f"The finished fixes are in {path}. Add --resume to go on from them.", file=sys.stderr)
                raise
            file.close()
            path.unlink()
            raise
    path.unlink(missing_ok=True)


def _lock(file: BinaryIO, output: Path) -> None:
    if sys.platform == "win32":
        return
    import fcntl

    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise InputError(f"Another run is writing {output}. Wait for it, or choose another name.") from None
    except OSError:  # Some network drives have no locks.
        pass
