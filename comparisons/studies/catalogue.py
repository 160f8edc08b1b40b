"""The studies by name, and running one."""

import csv
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

from nlosloc.comparisons.studies import baselines, calibration, consensus, corridor, sweeps
from nlosloc.comparisons.studies.design import Job, Row, Study
from nlosloc.formats.writers.output import replacing
from nlosloc.inference.settings import Sampling, check_seed
from nlosloc.models.errors import InputError

Mapper = Callable[[Callable[[Job], list[Row]], Sequence[Job]], Iterable[list[Row]]]
STUDIES = {
    "aoa-sweep": sweeps.AOA_SWEEP,
    "tdoa-sweep": sweeps.TDOA_SWEEP,
    "corridor": corridor.STUDY,
    "consensus": consensus.STUDY,
    "baselines": baselines.STUDY,
    "calibration": calibration.STUDY,
}


def run_study(
    name: str, folder: Path, trials: int | None = None, seed: int = 0, draws: int = 400, mapper: Mapper = map
) -> tuple[list[Row], list[Path]]:
    """Write NAME.csv, NAME.runs.csv and NAME.png. Returns every run, and the paths."""
    study, sampling = _checked(name, trials, seed), Sampling(chains=2, warmup=min(draws, 200), draws=draws)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder} cannot be made a directory: {error.strerror}. Choose another.") from None
    paths = [folder / f"{name}{ending}" for ending in (".csv", ".runs.csv", ".png")]
    # The files are claimed first, so that a bad folder is found before minutes of work and not after.
    with ExitStack() as stack:
        estimates_file, runs_file, picture = (stack.enter_context(replacing(path)) for path in paths)
        jobs = [replace(job, sampling=sampling) for job in study.jobs(trials or study.trials, seed)]
        runs = [run for batch in mapper(study.run, jobs) for run in batch]
        estimates = study.estimate(runs)
        _write(estimates, estimates_file)
        _write(runs, runs_file)
        study.draw(runs, estimates).savefig(picture, dpi=90)
    return runs, paths


def _checked(name: str, trials: int | None, seed: int) -> Study:
    if name not in STUDIES:
        raise InputError(f"There is no study {name!r}. Choose from {', '.join(STUDIES)}.")
    if trials is not None and trials < 2:
        raise InputError(f"--trials is {trials}, and an interval needs at least 2. Give more.")
    check_seed(seed)
    return STUDIES[name]


def _write(rows: Sequence[Row], path: Path) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, list(dict.fromkeys(key for row in rows for key in row)), lineterminator="\n")
        writer.writeheader()
        writer.writerows({key: _cell(value) for key, value in row.items()} for row in rows)


def _cell(value: Any) -> Any:
    return f"{value:.6g}" if isinstance(value, float) else value
