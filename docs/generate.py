"""Rewrite the manual's generated tables from the code: the commands' flags and the priors.

python docs/generate.py

They stand between a line `<!-- generated -->` and the end of their page. tests/test_docs.py checks them.
The pictures come from the scripts in examples/, and from `nlosloc study`.
"""

import inspect
import re
from dataclasses import fields
from pathlib import Path

import typer

from nlosloc import Priors
from nlosloc.commands.app import app

MARK = "<!-- generated -->\n"
REFERENCE = Path(__file__).parent / "reference"


def table(head, rows):
    lines = ["| " + " | ".join(cell.replace("|", "\\|") for cell in row) + " |" for row in [head, *rows]]
    return "\n".join([lines[0], "|---" * len(head) + "|", *lines[1:]]) + "\n"


def flag_row(flag):
    name = "/".join(flag.opts + flag.secondary_opts) if flag.opts[0].startswith("-") else ""
    value = flag.default
    stated = not (value is None or isinstance(value, bool) or "default" in flag.help)
    default = f" Default: {value:g}." if stated and isinstance(value, float) else f" Default: {value}." * stated
    return f"`{' '.join(filter(None, [name, flag.metavar]))}`", flag.help + default


def flags():
    """Those of `locate`, parted by what they govern, and then what each other command adds."""
    commands = typer.main.get_command(app).commands
    rows = {
        name: [flag_row(flag) for flag in command.params if not getattr(flag, "hidden", False)]
        for name, command in commands.items()
    }
    parts, seen = [], set()
    for name in sorted(commands, key=lambda name: name != "inspect"):
        parts.append(f"## `{name}`\n\n{' '.join(commands[name].help.split(chr(10) * 2)[0].split())}\n")
        if own := [row for row in rows[name] if row not in seen]:
            parts.append(table(("flag", "meaning"), own))
        seen.update(own)
    return "\n".join(parts)


def priors():
    """Under the comments that head their groups in the source."""
    numbers = {each.name: each for each in fields(Priors) if each.metadata}
    groups = {}
    for heading, name in re.findall(r"^    (?:# ([A-Z].*)|(\w+): )", inspect.getsource(Priors), re.MULTILINE):
        if heading:
            rows = groups[heading] = []
        elif each := numbers.pop(name, None):
            rows.append((f"`{name}`", f"{each.default:g}", each.metadata["origin"], each.metadata["meaning"]))
    assert not numbers
    head = "prior", "default", "origin", "meaning"
    return "\n".join(f"## {heading}\n\n{table(head, rows)}" for heading, rows in groups.items())


def pages():
    """Each page's path, and its text as it should be."""
    for path, tables in {REFERENCE / "commands.md": flags(), REFERENCE / "priors.md": priors()}.items():
        yield path, path.read_text(encoding="utf-8").partition(MARK)[0] + MARK + "\n" + tables


if __name__ == "__main__":
    for path, text in pages():
        path.write_text(text, encoding="utf-8")
