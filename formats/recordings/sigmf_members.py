"""The files of a SigMF recording, whether they lie in a directory or in an archive."""

import contextlib
import hashlib
import shutil
import tarfile
import tempfile
import zipfile
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any

from nlosloc.formats.fields import Fields
from nlosloc.models.errors import InputError

META, DATA, COLLECTION = ".sigmf-meta", ".sigmf-data", ".sigmf-collection"
_LARGEST_METADATA = 2**28


@dataclass(frozen=True)
class Member:
    """A file, or a run of bytes in an archive."""

    label: str
    path: Path
    offset: int
    size: int

    def read(self, first: int, count: int) -> bytes:
        with self.path.open("rb") as stream:
            stream.seek(self.offset + first)
            return stream.read(min(count, self.size - first))

    def json(self) -> Fields:
        if self.size > _LARGEST_METADATA:
            raise InputError(f"{self.label} is too large to be SigMF metadata. Check that it is not the samples.")
        return Fields.of_json(self.read(0, self.size), self.label, " Repair it, or copy it again.")

    def sha512(self) -> str:
        digest = hashlib.sha512()
        for first in range(0, self.size, 2**20):
            digest.update(self.read(first, 2**20))
        return digest.hexdigest()


def archive_members(path: Path, scratch: contextlib.ExitStack) -> dict[str, Member]:
    """By their last names. Nothing is written under a name that the archive chose."""
    members: dict[str, Member] = {}

    def add(inner: str, file: Path, offset: int, size: int) -> None:
        name = PurePosixPath(inner).name
        if name in members and name.endswith((META, DATA)):
            raise InputError(f"{path} holds two files named {name}. Unpack it, and give them different names.")
        if not name.startswith("._"):  # macOS adds these.
            members[name] = Member(f"{path}:{name}", file, offset, size)

    if path.name.lower().endswith(".sigmf"):
        with contextlib.suppress(tarfile.ReadError), tarfile.open(path, "r:") as plain:
            for entry in plain.getmembers():
                if entry.isfile():
                    add(entry.name, path, entry.offset_data, entry.size)
            return members
    unpacked = Path(scratch.enter_context(tempfile.TemporaryDirectory())) / "members"
    with contextlib.ExitStack() as opened, unpacked.open("wb") as target:
        streams: Any
        if path.name.lower().endswith(".zip"):
            zipped = opened.enter_context(zipfile.ZipFile(path))
            streams = ((entry.filename, zipped.open(entry)) for entry in zipped.infolist() if not entry.is_dir())
        else:
            tar = opened.enter_context(tarfile.open(path))
            streams = ((entry.name, tar.extractfile(entry)) for entry in tar if entry.isfile())
        for inner, stream in streams:
            offset = target.tell()
            with stream:
                shutil.copyfileobj(stream, target)
            add(inner, unpacked, offset, target.tell() - offset)
    return members
