"""`nlosloc keys`."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Argument

from nlosloc.commands.node import require_network
from nlosloc.models.errors import InputError


def keys(files: Annotated[list[Path], Argument(metavar="FILE...", help="Key files to make, like S1.key.")]) -> None:
    """Make a key pair for each node, and print its public key for the neighbours' configs.

    A key file that exists is left as it is, and its public key is printed.
    """
    require_network()
    from nlosloc.network.keys import read_key, write_new_key

    for path in files:
        if path.exists():
            pair = read_key(path)
            print(f"{path} exists, and is kept.", file=sys.stderr)
        else:
            try:
                pair = write_new_key(path)
            except OSError as error:
                raise InputError(f"{path} cannot be written: {error.strerror}. Check its directory.") from None
        print(f'public_key = "{pair.public}"  # {path}')
