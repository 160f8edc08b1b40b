"""Where compiled code is kept, and keeping it sound. Numba trusts its files, and a damaged one fails every run."""

import atexit
import contextlib
import functools
import hashlib
import importlib.util
import logging
import os
import pickletools
import re
import shutil
import sys
import tempfile
import zlib
from pathlib import Path

from platformdirs import user_cache_path

_OUR_IMPORTS = re.compile(rb"^from (nlosloc[\w.]*) import", re.MULTILINE)
_HOOKS = "nlosloc.models.numba_hooks", "nlosloc.models.numba_pipeline"
_MARK = b"nlosloc crc32 "


@functools.cache
def directory_of(module: str) -> Path:
    """Named by the module's source and by all that it imports, since Numba misses a change in another file."""
    reached = [module]
    for name in reached:
        reached += sorted({found.decode() for found in _OUR_IMPORTS.findall(_source(name))} - set(reached))
    reached += [name for name in _HOOKS if name in sys.modules]
    digest = hashlib.sha256(b"".join(map(_source, reached)))
    directory = Path(os.environ.get("NUMBA_CACHE_DIR") or user_cache_path("nlosloc"), digest.hexdigest()[:16])
    tend(directory)
    return directory if all(os.access(each, os.W_OK) for each in directory.glob("*/")) else _linked(directory)


def _linked(directory: Path) -> Path:
    """Numba reads no cache that it cannot write to, so it gets a temporary one with the same files."""
    try:
        own = Path(tempfile.mkdtemp(prefix="nlosloc-"))
        atexit.register(shutil.rmtree, own, ignore_errors=True)
        for path in directory.glob("*/*.nb[ic]"):
            (own / path.parent.name).mkdir(exist_ok=True)
            (own / path.parent.name / path.name).symlink_to(path.resolve())
    except OSError:
        return directory
    return own


@functools.cache
def _source(module: str) -> bytes:
    spec = importlib.util.find_spec(module)
    return Path(spec.origin).read_bytes() if spec and spec.origin else b""


def tend(directory: Path) -> None:
    """End each new file with a checksum, which Numba reads past, and remove each damaged one."""
    for path in directory.glob("*/*.nb[ic]"):
        with contextlib.suppress(OSError):
            content = path.read_bytes()
            if content == _sealed(content[: -len(_sealed(b""))]):
                continue
            if _is_whole(content, pickles=2 if path.suffix == ".nbi" else 1):
                draft = path.with_name(f"{path.name}.{os.getpid()}")
                draft.write_bytes(_sealed(content))
                draft.replace(path)
            else:
                logging.getLogger("nlosloc").warning("warning: %s is damaged, and will be made again.", path)
                path.unlink()


def _sealed(content: bytes) -> bytes:
    return content + _MARK + b"%08x" % zlib.crc32(content)


def _is_whole(content: bytes, pickles: int) -> bool:
    """Whether it is as Numba writes it: so many pickles, and nothing after them."""
    try:
        for _ in range(pickles):
            *_, (_, _, end) = pickletools.genops(content)
            content = content[(end or 0) + 1 :]
    except (ValueError, MemoryError, OverflowError):
        return False
    return not content
