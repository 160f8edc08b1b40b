"""The first run of the README's command, and a fix's time, against an earlier revision or without each Numba hook.

python benchmarks/side_by_side.py [--revision COMMIT] [--hooks]

The versions take turns, and each one's least CPU time counts.
"""

import argparse
import io
import json
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

ROOT = Path(__file__).parent.parent
FOLDERS = ("comparisons", "em", "formats", "inference", "models", "network", "radio")
SCENARIOS = ("street", "corridor", "street-echoes", "open", "hall")
FIRST = """
import atexit, sys
from nlosloc.cli import main
atexit.register(lambda: print(time.process_time()))
sys.argv[1:] = ["locate", {table!r}, "--plot", {scratch!r} + "/map.png", "--output", {scratch!r} + "/fixes.csv"]
main()
"""
FIXES = """
import nlosloc
times = {{}}
for name in {scenarios!r}:
    events = [event for event, _ in nlosloc.simulate(name, 60)]
    nlosloc.locate(events[0])
    start = time.process_time()
    for event in events:
        nlosloc.locate(event)
    times[name] = time.process_time() - start
print(json.dumps(times))
"""
WITHOUT = {
    "without borrowing": "from nlosloc.models import compiled as c; c.borrow = c.compilable(c._itself)",
    "without compiling once": "from nlosloc.models import compiled as c; c.HOOKED = False; "
    "del c._OPTIONS['pipeline_class']",
    "with Numba's own pipeline": "from nlosloc.models import compiled as c; del c._OPTIONS['pipeline_class']",
}


def linked(source: Path, folder: Path) -> Path:
    """A folder from which `source` imports as nlosloc."""
    (folder / "nlosloc").mkdir(parents=True)
    for entry in [*(source / "api").iterdir(), *(source / name for name in FOLDERS)]:
        (folder / "nlosloc" / entry.name).symlink_to(entry.resolve())
    return folder


def run(folder: Path, before: str, code: str) -> object:
    environment = os.environ | {"PYTHONPATH": str(folder), "NUMBA_CACHE_DIR": str(folder / "cache")}
    call = [sys.executable, "-c", f"import json, time\n{before}\n{code}"]
    return json.loads(subprocess.run(call, env=environment, capture_output=True, check=True).stdout)


def first_run(folder: Path, before: str, code: str) -> object:
    shutil.rmtree(folder / "cache", ignore_errors=True)
    return run(folder, before, code)


parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
parser.add_argument("--revision")
parser.add_argument("--hooks", action="store_true")
given = parser.parse_args()
with tempfile.TemporaryDirectory() as scratch:
    versions = {"this": (linked(ROOT, Path(scratch, "this")), "")}
    if given.revision:
        archive = subprocess.run(["git", "archive", given.revision], cwd=ROOT, capture_output=True, check=True).stdout
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(Path(scratch, "source"), filter="data")
        versions[given.revision] = linked(Path(scratch, "source"), Path(scratch, "earlier")), ""
    if given.hooks:
        versions |= {name: (linked(ROOT, Path(scratch, name)), code) for name, code in WITHOUT.items()}
    command = FIRST.format(table=str(ROOT / "examples/street.csv"), scratch=scratch)
    firsts = [{name: first_run(*each, command) for name, each in versions.items()} for _ in range(3)]
    turns = [{name: run(*each, FIXES.format(scenarios=SCENARIOS)) for name, each in versions.items()} for _ in range(4)]
first = {name: min(turn[name] for turn in firsts) for name in versions}
best = {name: {each: min(turn[name][each] for turn in turns) for each in SCENARIOS} for name in versions}
print(f"The first run takes {first['this']:.0f} s. This revision's time over that of each other:")
for name in list(versions)[1:]:
    fixes = ", ".join(f"{each} {best['this'][each] / best[name][each]:.2f}" for each in SCENARIOS)
    print(f"{name}: first run {first['this'] / first[name]:.2f}; a fix in {fixes}")
