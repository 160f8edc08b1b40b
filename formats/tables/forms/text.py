"""A file's bytes to its lines, in whatever encoding, within limits."""

import codecs
import contextlib
import io
import itertools
import os
import stat
import sys
import tempfile
from collections.abc import Generator, Iterator
from typing import IO

from nlosloc.models.errors import InputError, warn

LARGEST_FILE = 2**30
LONGEST_LINE = 100_000
_CHUNK = 2**20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_CODE_PAGES = [*(f"cp{page}" for page in (*range(1250, 1259), 874, 932, 949, 950)), "gb18030"]
_NOT_TEXT = {
    b"\x1f\x8b": "compressed. Unpack it first",
    b"\xd0\xcf\x11\xe0": "an old or locked Excel workbook. Save it as .xlsx without a password, or as CSV",
    b"PAR1": "Parquet. Hand nlosloc.read a DataFrame of it, or save it as CSV",
    b"%PDF": "a PDF. Give a CSV, .xlsx or JSON Lines file",
}


def check_size(size: int, source: str) -> None:
    if size > LARGEST_FILE:
        raise InputError(f"{source} is over the limit of {LARGEST_FILE / 2**30:g} GiB. Split it between events.")


@contextlib.contextmanager
def opened(path: str, source: str) -> Iterator[IO[bytes]]:
    """The content, in a file that can be read twice. A pipe's goes to a temporary one."""
    with contextlib.ExitStack() as stack:
        try:
            if path == "-" and sys.stdin is None:
                raise InputError("Standard input is closed. Give the name of a file.")
            file: IO[bytes] = sys.stdin.buffer if path == "-" else stack.enter_context(open(path, "rb"))  # noqa: PTH123
            if path != "-" and stat.S_ISREG((status := os.fstat(file.fileno())).st_mode):
                check_size(status.st_size, source)
            else:
                file = _copy(file, stack.enter_context(tempfile.TemporaryFile()), source)
            yield file
        except OSError as error:
            raise InputError(f"{source}: {error.strerror or error}. Check the path.") from None


def _copy(pipe: IO[bytes], copy: IO[bytes], source: str) -> IO[bytes]:
    while chunk := pipe.read(_CHUNK):
        copy.write(chunk)
        check_size(copy.tell(), source)
        if len(chunk) == _CHUNK and not any(mark in chunk for mark in b"\n\r{<"):  # A document may be one line.
            raise InputError(_too_long(source))
    copy.seek(0)
    return copy


def _too_long(place: str) -> str:
    return f"{place}: a line is over the limit of {LONGEST_LINE:,} characters. Give a table with one row on each line."


def find_encoding(file: IO[bytes], source: str) -> str:
    file.seek(0)
    head = file.read(4096)
    for start, kind in _NOT_TEXT.items():
        if head.startswith(start):
            raise InputError(f"{source} is {kind}.")
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[::2].count(0), head[1::2].count(0)
    if abs(even - odd) > len(head) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    if sum(byte < 9 for byte in head.rstrip(b"\0")) > max(len(head) / 100, 2):
        raise InputError(f"{source} is not text. Give a CSV, .xlsx or JSON Lines file.")
    file.seek(0)
    decoder = codecs.getincrementaldecoder("utf-8")()
    while True:
        chunk = file.read(_CHUNK)
        try:
            decoder.decode(chunk, final=not chunk)
        except UnicodeDecodeError as error:
            return _code_page(error.object, source)
        if not chunk or (len(chunk) == _CHUNK and b"\n" not in chunk and b"\r" not in chunk):
            return "utf-8"


def _code_page(content: bytes, source: str) -> str:
    """Digits are the same in all of them, so a wrong guess can misspell a name and cannot move a fix."""
    from charset_normalizer import from_bytes

    sample = b"\n".join([line[:1000] for line in content.splitlines() if not line.isascii()][:200])
    as_utf8 = sample.decode("utf-8", "replace")
    if sum(not letter.isascii() for letter in as_utf8) >= 2 * as_utf8.count("\ufffd"):
        warn(f"{source} has bytes that are not UTF-8. If names look wrong, give --encoding.")
        return "utf-8"
    encoding = "cp1252"
    # Western text has its accents among plain letters, and a table has too little of it for statistics.
    western = sample.decode(encoding, "replace").replace("°", "")
    pairs = sum(not a.isascii() and not b.isascii() for a, b in itertools.pairwise(western))
    if "\ufffd" in western or 3 * pairs > sum(not letter.isascii() for letter in western):
        best = from_bytes(sample, cp_isolation=_CODE_PAGES, threshold=0.5).best()
        encoding = best.encoding if best else encoding
    if any(letter.isalpha() and not letter.isascii() and letter not in "µº" for letter in western):
        warn(f"{source} is not UTF-8, and is read as {encoding}. If names look wrong, give --encoding.")
    return encoding


def check_encoding(encoding: str) -> str:
    try:
        "".encode(encoding)
        return codecs.lookup(encoding).name
    except (LookupError, ValueError):
        raise InputError(f"--encoding {encoding} is not known. Give one like utf-8 or cp1250.") from None


def lines(file: IO[bytes], encoding: str, source: str) -> Generator[str, None, None]:
    """From the start. Bytes that the encoding lacks are kept as escapes, so that different names stay different."""
    file.seek(0)
    with open(file.fileno(), "rb", closefd=False) as raw:
        raw.seek(0)
        text = io.TextIOWrapper(raw, encoding, errors="backslashreplace", newline="")
        try:
            for number, line in enumerate(iter(lambda: text.readline(LONGEST_LINE + 2), ""), start=1):
                if len(line) > LONGEST_LINE and len(line.rstrip("\r\n")) > LONGEST_LINE:
                    raise InputError(_too_long(f"{source}, line {number}"))
                yield line.lstrip("\ufeff")
        except UnicodeError:
            raise InputError(f"{source} is not {encoding}. Check --encoding.") from None


def head(file: IO[bytes], encoding: str) -> str:
    file.seek(0)
    try:
        return file.read(2 * LONGEST_LINE).decode(encoding, "replace").lstrip("\ufeff")[:LONGEST_LINE]
    except UnicodeError:
        return ""


def whole(file: IO[bytes], encoding: str, source: str, limit: int) -> str:
    file.seek(0)
    if len(raw := file.read(limit + 1)) > limit:
        raise InputError(f"{source} is over the limit of {limit >> 20} MiB for one document. Split it, or give CSV.")
    return raw.decode(encoding, "backslashreplace").lstrip("\ufeff")
