"""The command's entry point. It imports next to nothing before it can take a Ctrl-C."""

import io
import os
import sys

from nlosloc.models import interrupts


def _tell(kind: str, message: object) -> None:
    from nlosloc.formats.writers.fixes import printable

    print(f"{kind}: {printable(str(message))}", file=sys.stderr)


def _run() -> None:
    import logging
    import warnings

    from nlosloc.commands.app import app
    from nlosloc.models.errors import InputError

    warnings.showwarning = lambda message, *_, **__: _tell("warning", message)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A pipe or a file gets UTF-8, which is what every command reads. A terminal may lack a name's letters.
        chosen = sys.stdout.isatty() or os.environ.get("PYTHONIOENCODING")
        sys.stdout.reconfigure(encoding=None if chosen else "utf-8", errors="backslashreplace")
    logging.basicConfig(format="%(message)s")
    try:
        app(prog_name="nlosloc")
    except InputError as error:
        interrupts.check()
        _tell("error", error)
        sys.exit(2)
    except OSError as error:
        # Nothing more can be written, and Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        _tell("error", f"{error.filename or 'The output'} could not be written: {error.strerror}.")
        sys.exit(2)


def main() -> None:
    interrupts.run(_run)
