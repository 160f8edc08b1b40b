"""How long the command takes to start and to give one fix, beside importing Pyro."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from timing import command_seconds, timed

EXAMPLE = str(Path(__file__).parents[1] / "examples" / "street.csv")
COMMAND = str(Path(sys.executable).with_name("nlosloc"))

seconds = command_seconds(
    {
        "import pyro": [sys.executable, "-c", "import pyro"],
        "nlosloc --help": [COMMAND, "--help"],
        "nlosloc locate": [COMMAND, "locate", EXAMPLE],
    }
)
for name, taken in seconds.items():
    print(f"{name:16}{taken:6.2f} s, {taken / seconds['import pyro']:.2f} of importing Pyro")

with tempfile.TemporaryDirectory() as empty:
    call, cold = [COMMAND, "locate", EXAMPLE], os.environ | {"NUMBA_CACHE_DIR": empty}
    _, taken = timed(subprocess.run, call, env=cold, check=True, capture_output=True)
print(f"{'the first run':16}{taken:6.2f} s, {taken / seconds['import pyro']:.1f} times importing Pyro")
