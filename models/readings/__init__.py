"""The kinds of reading. The reader, the wire, the engine, the twin, the simulator and ArviZ all work from this list.

An angle and a length together place an image, so they have code of their own. Every other kind only weighs a path.
"""

from nlosloc.models.readings.doppler import DOPPLER
from nlosloc.models.readings.elevation import ELEVATION
from nlosloc.models.readings.kind import AOA, ARRIVAL, RANGE, Kind, Quantity
from nlosloc.models.readings.power import POWER

KINDS: tuple[Kind, ...] = (ELEVATION, POWER, DOPPLER)
QUANTITIES: tuple[Quantity, ...] = (AOA, ARRIVAL, RANGE, *KINDS)
FLAGS = {flag.name: flag for kind in KINDS for flag in kind.flags}
