"""From SigMF recordings to a map, with three commands. The recordings are simulated: put your own in their place.

Usage: python examples/recordings_to_map.py [DIRECTORY]
"""

import shlex
import subprocess
import sys
from pathlib import Path

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "street-iq")
folder.mkdir(parents=True, exist_ok=True)


def nlosloc(*words: str) -> None:
    print("$ nlosloc", shlex.join(words), flush=True)
    subprocess.run([sys.executable, "-m", "nlosloc", *words], cwd=folder, check=True)


nlosloc("simulate", "street", "--iq", "--output", ".")
nlosloc("measure", *sorted(file.name for file in folder.glob("*.sigmf-meta")), "--output", "m.csv")
nlosloc("locate", "m.csv", "--walls", "0|90", "--output", "fix.jsonl", "--plot", "map.png")
print(f"See {folder / 'map.png'}. The emitter was at the place in {folder / 'truth.csv'}.")
