"""Samples with little or no metadata, described as SigMF would. The site file says the rest."""

from nlosloc.formats.fields import Fields
from nlosloc.formats.recordings import wav_files
from nlosloc.formats.recordings.sigmf_members import Member

_RAW = {".cu8": "cu8", ".cs8": "ci8", ".cs16": "ci16_le", ".cf32": "cf32_le", ".cfile": "cf32_le"}
SUFFIXES = (*_RAW, ".wav")


def described(file: Member, site: Fields) -> Fields:
    if file.path.suffix.lower() == ".wav":
        return Fields(wav_files.described(file), file.label)
    channels = site.integer("channels", least=1) or 1
    if channels == 1 and len(site.items("elements_m") or ()) > 1:
        site.refuse("channels", f"the number that are interleaved in {file.path.name}, since it has elements_m")
    header = {"core:datatype": _RAW[file.path.suffix.lower()], "core:num_channels": channels}
    return Fields({"global": header}, file.label)
