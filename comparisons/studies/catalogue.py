"""The studies by name, and running one."""

from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from nlosloc.comparisons.evaluation.intervals import Record
from nlosloc.comparisons.studies import baselines, calibration, consensus, corridor, printed, sweeps
from nlosloc.comparisons.studies.design import Job, Table
from nlosloc.formats.writers.fixes import write_rows
from nlosloc.formats.writers.output import replacing_in
from nlosloc.inference.settings import Sampling, check_seed
from nlosloc.models.errors import InputError

Mapper = Callable[[Callable[[Job], list[Record]], Sequence[Job]], Iterable[list[Record]]]
STUDIES = {
    "aoa-sweep": sweeps.AOA_SWEEP,
    "tdoa-sweep": sweeps.TDOA_SWEEP,
    "corridor": corridor.STUDY,
    "consensus": consensus.STUDY,
    "as-printed": printed.STUDY,
    "baselines": baselines.STUDY,
    "calibration": calibration.STUDY,
}


def run_study(
    name: str, folder: Path, trials: int | None = None, seed: int = 0, draws: int = 400, mapper: Mapper = map
) -> tuple[Table, list[Path]]:
    """Write NAME.csv, NAME.runs.csv and NAME.png. Returns every run, and the paths."""
    if name not in STUDIES:
        raise InputError(f"There is no study {name!r}. Choose from {', '.join(STUDIES)}.")
    if trials is not None and trials < 2:
        raise InputError(f"--trials is {trials}, and an interval needs at least 2. Give more.")
    check_seed(seed)
    study, sampling = STUDIES[name], Sampling(chains=2, warmup=min(draws, Sampling.warmup), draws=draws)
    names = [f"{name}{ending}" for ending in (".csv", ".runs.csv", ".png")]
    with replacing_in(folder, names) as (estimates_file, runs_file, picture):
        jobs = [
            Job(each, trial, seed, sampling) for each in study.conditions for trial in range(trials or study.trials)
        ]
        runs = Table(run for batch in mapper(study.run, jobs) for run in batch)
        estimates = Table(study.estimate(runs))
        write_rows(estimates, estimates_file)
        write_rows(runs, runs_file)
        study.draw(runs, estimates).savefig(picture, dpi=90)
    return runs, [folder / each for each in names]
