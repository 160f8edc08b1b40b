"""Samples with little or no metadata, described as SigMF would. The site file says the rest."""

import struct
import warnings
from dataclasses import replace

import numpy as np

from nlosloc.formats.fields import Fields
from nlosloc.formats.recordings.sigmf_members import Member
from nlosloc.models.errors import InputError

_RAW = {".cu8": "cu8", ".cs8": "ci8", ".cs16": "ci16_le", ".cf32": "cf32_le", ".cfile": "cf32_le"}
SUFFIXES = (*_RAW, ".wav")


def described(file: Member, site: Fields) -> tuple[Fields, Member]:
    """The metadata, and the part of the file that holds the samples."""
    if file.path.suffix.lower() == ".wav":
        header, file = _of_wav(file)
    else:
        channels = site.integer("channels", least=1) or 1
        header = {"core:datatype": _RAW[file.path.suffix.lower()], "core:num_channels": channels}
        if channels == 1 and len(site.items("elements_m") or ()) > 1:
            site.refuse("channels", f"the number that are interleaved in {file.path.name}, since it has elements_m")
    return Fields({"global": header}, file.label), file


def _of_wav(file: Member) -> tuple[dict[str, object], Member]:
    from scipy.io import wavfile

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", wavfile.WavFileWarning)  # SDR programs add chunks of their own.
            rate, samples = wavfile.read(file.path, mmap=True)
    except (ArithmeticError, EOFError, TypeError, UnboundLocalError, ValueError, struct.error) as error:
        raise InputError(
            f"{file.label} is truncated, or is not WAV of 8, 16 or 32 bits ({error}). Copy or convert it again."
        ) from None
    if samples.ndim < 2 or samples.shape[1] % 2 or not isinstance(samples, np.memmap):
        raise InputError(f"{file.label} is not IQ: it needs two channels, I and Q, for each antenna. Record baseband.")
    kind = samples.dtype
    order = "" if kind.itemsize == 1 else "_be" if kind.str.startswith(">") else "_le"
    header = {"core:datatype": f"c{kind.kind}{8 * kind.itemsize}{order}", "core:sample_rate": int(rate)}
    return header | {"core:num_channels": samples.shape[1] // 2}, replace(
        file, offset=samples.offset, size=samples.nbytes
    )
