"""Errors, coverage and statuses on scenes with known answers. suite_files.py says what a folder holds.

python benchmarks/suites.py [--method NAME] [--half even|odd] FOLDER...
"""

import argparse
from pathlib import Path

from suite_files import HEADINGS, Suite

HALVES = {"even": slice(0, None, 2), "odd": slice(1, None, 2)}

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
parser.add_argument("folders", nargs="+", type=Path)
parser.add_argument("--method", default="posterior")
parser.add_argument("--half", choices=HALVES, help="only the even or the odd events, counting from 0")
arguments = parser.parse_args()
print(HEADINGS)
for each in arguments.folders:
    print(Suite.read(each, HALVES.get(arguments.half, slice(None))).scored(arguments.method), flush=True)
