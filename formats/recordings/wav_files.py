"""IQ in WAV files, described as SigMF would. Libraries stop at the first `data` chunk, or at a size left unwritten."""

import mmap
import re
import struct
from typing import Any, NamedTuple

from nlosloc.formats.recordings.kiwi import gps_timing
from nlosloc.formats.recordings.sigmf_members import Member
from nlosloc.models.errors import InputError, warn

_DATATYPES = {(1, 8): "cu8", (1, 16): "ci16", (1, 32): "ci32", (3, 32): "cf32", (3, 64): "cf64"}
"""By the format's code and the bits of a value."""
_EXTENSIBLE = 0xFFFE
_UNKNOWN_SIZE = 0x7FFF0000
"""A program that writes to a pipe cannot go back, and gives a size of this or more."""
_NAME = re.compile(rb"[A-Za-z_][\w ]{3}")
_TUNING = re.compile(r"\d{8}T\d{6}Z_(\d+)()_|_(\d+)(k?)Hz")
"""As kiwirecorder names its files, and as SDR# and HDSDR do."""


class _Chunk(NamedTuple):
    name: bytes
    first: int
    size: int


def described(file: Member) -> dict[str, Any]:
    """Each `data` chunk is a capture."""
    try:
        with file.path.open("rb") as stream, mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ) as held:
            if held[:4] not in (b"RIFF", b"RIFX", b"RF64", b"BW64") or held[8:12] != b"WAVE":
                raise ValueError
            order = ">" if held[:4] == b"RIFX" else "<"
            chunks = _chunks(held, order, file.label)
            form = next(held[first : first + size] for name, first, size in chunks if name == b"fmt ")
            code, channels, rate, _, _, bits = struct.unpack_from(order + "HHIIHH", form)
            (code,) = struct.unpack_from(order + "H", form, 24) if code == _EXTENSIBLE else (code,)
            datatype = _DATATYPES[code, bits] + ("" if bits == 8 else "_be" if order == ">" else "_le")
            if not channels or channels % 2:
                raise InputError(
                    f"{file.label} is not IQ: it needs two channels, I and Q, for each antenna. Record baseband."
                )
            frame, count, end, captures, stamps = channels * bits // 8, 0, 0, [], {}
            for name, first, size in chunks:
                if name == b"kiwi":
                    stamps[count] = struct.unpack_from("<BxII", held, first)
                elif name == b"data" and size >= frame:
                    captures.append({"core:sample_start": count, "core:header_bytes": first - end})
                    count, end = count + size // frame, first + size - size % frame
            if not count:
                raise ValueError
    except InputError:
        raise
    except (KeyError, StopIteration, ValueError, struct.error):
        raise InputError(
            f"{file.label} is truncated, or is not WAV of 8, 16 or 32 bits. Copy or convert it again."
        ) from None
    header = {"core:datatype": datatype, "core:sample_rate": rate, "core:num_channels": channels // 2}
    if named := _TUNING.search(file.path.name):
        captures[0]["core:frequency"] = int(named[1] or named[3]) * (1000 if named[4] else 1)
    if stamps and rate:
        header |= gps_timing(file, rate, stamps, captures)
    return {"global": header | {"core:trailing_bytes": file.size - end}, "captures": captures}


def _chunks(held: mmap.mmap, order: str, label: str) -> list[_Chunk]:
    """The file's own size in its header is passed over: a recorder that is killed leaves it wrong."""
    chunks, place, long_size = list[_Chunk](), 12, None
    while place + 8 <= len(held):
        name, size = struct.unpack_from(order + "4sI", held, place)
        left = len(held) - place - 8
        if name == b"ds64":
            (long_size,) = struct.unpack_from("<Q", held, place + 16)
        if name == b"data" and size >= _UNKNOWN_SIZE:
            size = long_size or min(size, left)
        if not _NAME.fullmatch(name) or size > left:
            break
        chunks.append(_Chunk(name, place + 8, size))
        place += 8 + size + size % 2
    blocks, rest = [chunk for chunk in chunks if chunk.name == b"data"], len(held) - place
    if len(blocks) == 1 and rest >= 8 and chunks[-1] == blocks[0] and held[place : place + 4] not in (b"data", b"kiwi"):
        warn(f"{label}: {rest:,} bytes follow the samples that its header counts. They are read as samples too.")
        chunks[-1] = blocks[0]._replace(size=len(held) - blocks[0].first)
    elif blocks and rest >= 8:
        warn(f"{label}: its last {rest:,} bytes are cut short or damaged, and are left out.")
    return chunks
