"""How long the command takes to start and to give one fix, beside importing Pyro."""

import sys
from pathlib import Path

from timing import command_seconds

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
