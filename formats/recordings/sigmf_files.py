"""SigMF on disk: pairs of files, archives and collections. Samples are read in pieces, by the `sigmf` package."""

import contextlib
import io
import lzma
import re
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path, PurePosixPath

import numpy as np
from sigmf import SigMFFile

from nlosloc.formats.fields import Fields
from nlosloc.formats.recordings import raw_files
from nlosloc.formats.recordings.sigmf_members import COLLECTION, DATA, META, Member, archive_members
from nlosloc.formats.site_file import SiteFile
from nlosloc.models.errors import InputError, warn
from nlosloc.radio.signals import Complexes

_ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")
_DATATYPE = re.compile(r"c(?:f(32|64)|[iu](8|16|32))(?:_[lb]e)?")


@dataclass(frozen=True, eq=False)
class Capture:
    fields: Fields
    first: int
    count: int
    byte: int


@dataclass(frozen=True, eq=False)
class Dataset:
    """One metadata file and its samples."""

    name: str
    header: Fields
    captures: list[Capture]
    channels: int
    data: Member
    frame_bytes: int

    def read(self, pieces: Iterable[tuple[int, int]]) -> Complexes:
        """(channels, samples), from the first byte and the size of each piece."""
        layout = {"core:datatype": self.header.text("core:datatype"), "core:num_channels": self.channels}
        joined, raw = SigMFFile(global_info=layout), b"".join(self.data.read(*piece) for piece in pieces)
        joined.set_data_file(data_buffer=io.BytesIO(raw), skip_checksum=True)
        with np.errstate(over="ignore", invalid="ignore"):
            samples = np.ascontiguousarray(joined.read_samples().reshape(-1, self.channels).T)
        if not np.abs(samples.view(np.float32)).max() < 1e15:
            raise InputError(
                f"{self.data.label} holds values that are not samples (NaN, or enormous). Check core:datatype."
            )
        return samples


@dataclass(frozen=True, eq=False)
class Recording:
    """A sensor's files: one dataset, or one for each channel of a collection."""

    name: str
    label: str
    datasets: list[Dataset]
    collection: Fields = field(default_factory=lambda: Fields({}, ""))
    member_of: str = ""
    """The collection that lists it as a sensor of its own."""


def open_recordings(paths: list[Path], site: SiteFile, scratch: contextlib.ExitStack) -> list[Recording]:
    """Compressed archives are unpacked into files that last as long as `scratch`."""
    recordings: dict[str, Recording] = {}
    named = {_metadata_path(path).resolve(): _metadata_path(path) for path in paths}
    for path in named.values():
        try:
            archived = path.name.lower().endswith(_ARCHIVES)
            found = _from_archive(path, site, scratch) if archived else _from_folder(path, site)
        except (tarfile.TarError, zipfile.BadZipFile, EOFError, zlib.error, lzma.LZMAError) as error:
            raise InputError(f"{path} is truncated, or is not a SigMF archive ({error}). Copy it again.") from None
        except OSError as error:
            raise InputError(f"{error.filename or path} cannot be read: {error.strerror or error}.") from None
        for recording in found:
            first = recordings.setdefault(recording.name, recording)
            if first is not recording:
                raise InputError(
                    f"{first.label} and {recording.label} would both be the sensor {first.name!r}. "
                    "Give one recording for each sensor, under different names."
                )
    return list(recordings.values())


def _metadata_path(path: Path) -> Path:
    if path.is_dir():
        raise InputError(f"{path} is a directory. Name the recordings in it: {path}/*{META}")
    if path.name.lower().endswith((META, COLLECTION, *_ARCHIVES)):
        return path
    beside = path.with_name(path.name.removesuffix(DATA) + META)
    if beside.exists():
        return beside
    if path.suffix.lower() not in raw_files.SUFFIXES:
        raise InputError(
            f"{path} is not SigMF, and there is no {beside.name}. Give a {META} file or a .sigmf archive, or end the "
            f"name of raw samples with one of {', '.join(raw_files.SUFFIXES)}."
        )
    return path


def _from_folder(path: Path, site: SiteFile) -> list[Recording]:
    def find(name: str) -> Member:
        file = path.with_name(name)
        if not file.is_file():
            raise InputError(f"{file} does not exist. Check the name, and keep a recording's files together.")
        return Member(str(file), file, 0, file.stat().st_size)

    if path.name.endswith(COLLECTION):
        return _collection(path.name, find, site)
    if not path.name.lower().endswith(META):
        data = find(path.name)
        return [_alone(_of_document(path.stem, raw_files.described(data, site.of(path.stem)), lambda _: data))]
    return [_alone(_dataset(path.name, find))]


def _from_archive(path: Path, site: SiteFile, scratch: contextlib.ExitStack) -> list[Recording]:
    members = archive_members(path, scratch)

    def find(name: str) -> Member:
        if name not in members:
            raise InputError(f"{path} has no {name} in it. It may be truncated: copy it again.")
        return members[name]

    recordings = [one for name in members if name.endswith(COLLECTION) for one in _collection(name, find, site)]
    taken = {dataset.name + META for recording in recordings for dataset in recording.datasets}
    recordings += [_alone(_dataset(name, find)) for name in members if name.endswith(META) and name not in taken]
    if not recordings:
        raise InputError(f"{path} has no {META} file in it. It may be truncated: copy it again.")
    if len(recordings) > 1:
        return recordings
    name = path.name[: path.name.lower().rindex(".sigmf")]
    return [Recording(name, str(path), recordings[0].datasets, recordings[0].collection)]


def _alone(dataset: Dataset) -> Recording:
    return Recording(dataset.name, dataset.header.place, [dataset])


def _collection(name: str, find: Callable[[str], Member], site: SiteFile) -> list[Recording]:
    """One sensor if it describes an array, and otherwise a sensor for each stream."""
    member = find(name)
    fields = member.json().table("collection")
    datasets = []
    for stream in fields.items("core:streams") or []:
        # Early versions wrote [name, hash].
        entry = Fields.of({"name": stream[0]} if isinstance(stream, list) and stream else stream, member.label)
        datasets.append(_dataset(PurePosixPath(entry.text("name") or "").name.removesuffix(META) + META, find))
    if not datasets:
        raise InputError(f"{member.label} lists no recordings. Add them to core:streams.")
    own = site.sensors.get(name.removesuffix(COLLECTION))
    whole = any(key.startswith("spatial:") for key in fields.values) or (own and "elements_m" in own.values)
    if not (whole or any(map(_is_part_of_array, datasets))):
        return [replace(_alone(dataset), member_of=name.removesuffix(COLLECTION)) for dataset in datasets]
    datasets.sort(key=lambda dataset: dataset.header.integer("spatial:channel_index") or 0)
    return [Recording(name.removesuffix(COLLECTION), member.label, datasets, fields)]


def _is_part_of_array(dataset: Dataset) -> bool:
    scopes, key = [dataset.header, *(capture.fields for capture in dataset.captures)], "spatial:element_geometry"
    elements = max(dataset.header.integer("spatial:num_elements") or 0, *(len(one.items(key) or ()) for one in scopes))
    return elements > dataset.channels or bool(dataset.header.integer("spatial:channel_index"))


def _dataset(file_name: str, find: Callable[[str], Member]) -> Dataset:
    return _of_document(file_name[: -len(META)], find(file_name).json(), find)


def _of_document(name: str, document: Fields, find: Callable[[str], Member]) -> Dataset:
    header = Fields(document.table("global").values, document.place)
    datatype = _DATATYPE.fullmatch(header.text("core:datatype") or "")
    if not datatype:
        header.refuse("core:datatype", "a complex type, such as cf32_le, ci16_le or cu8")
    if header.values.get("core:metadata_only") and "core:dataset" not in header.values:
        raise InputError(f"{header.place} is marked core:metadata_only. Give a recording that has its samples.")
    channels = header.integer("core:num_channels", least=1) or 1
    frame = channels * int(datatype[1] or datatype[2]) // 4
    data = find(PurePosixPath(header.text("core:dataset") or "").name or name + DATA)
    captures = _captures(document, header, data, frame)
    expected = header.text("core:sha512")
    if expected and expected.lower() != data.sha512():
        raise InputError(f"{data.label} is truncated or altered: it does not match core:sha512. Copy it again.")
    for extension in header.tables("core:extensions"):
        if extension.values.get("optional") is False and extension.text("name") not in ("spatial", "antenna"):
            warn(f"{header.place}: it requires the extension {extension.text('name')!r}, which is not applied.")
    return Dataset(name, header, captures, channels, data, frame)


def _captures(document: Fields, header: Fields, data: Member, frame: int) -> list[Capture]:
    segments = document.tables("captures") or [Fields({}, document.place)]
    starts = [segment.integer("core:sample_start") or 0 for segment in segments]
    if starts != sorted(starts):
        raise InputError(f"{document.place}: the captures are out of order. Sort them by core:sample_start.")
    # Indices are absolute, though some writers count from the file's start whatever core:offset says.
    offset = header.integer("core:offset") or 0
    offset = offset if starts[0] >= offset else 0
    skipped = np.cumsum([segment.integer("core:header_bytes") or 0 for segment in segments]).tolist()
    count, spare = divmod(data.size - skipped[-1] - (header.integer("core:trailing_bytes") or 0), frame)
    notes = document.tables("annotations")
    ends = [(note.integer("core:sample_start") or 0) + (note.integer("core:sample_count") or 0) for note in notes]
    needed = max(starts[0] + 1, starts[-1]) - offset
    if spare or count < needed:
        problem = (
            "it ends in the middle of a sample" if spare else f"it has {max(count, 0)} of {needed} samples or more"
        )
        raise InputError(
            f"{data.label} is truncated: {problem}. Copy it again, or check core:datatype and core:num_channels."
        )
    if (beyond := max(ends, default=0) - offset - count) > 0:
        warn(
            f"{data.label} may be truncated: an annotation ends {beyond:,} past its {count:,} samples, which are used."
        )
    return [
        Capture(segment, start, end - start, (start - offset) * frame + extra)
        for segment, start, end, extra in zip(segments, starts, [*starts[1:], offset + count], skipped, strict=True)
        if end > start
    ]
