"""Plain arrays to ArviZ. The differences between ArviZ 0.23 and 1.x stay in this module."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from nlosloc.models.geometry import Floats

with warnings.catch_warnings():
    warnings.simplefilter("ignore", FutureWarning)  # 0.23 announces 1.0 on import.
    import arviz


def to_arviz(groups: Mapping[str, Mapping[str, Floats]]) -> Any:
    """`InferenceData` under ArviZ 0.23, and `xarray.DataTree` under 1.x. Variables are (chains, draws)."""
    filled = {name: dict(group) for name, group in groups.items() if group}
    return arviz.from_dict(**filled) if arviz.__version__.startswith("0.") else arviz.from_dict(filled)


def chain_diagnostics(posterior: Mapping[str, Floats]) -> tuple[float, float]:
    """The largest R-hat and the smallest bulk effective sample size among the variables."""
    data = to_arviz({"posterior": posterior})
    with np.errstate(invalid="ignore", divide="ignore"):  # A stuck chain has no variance.
        r_hats, sizes = arviz.rhat(data), arviz.ess(data)
    return float(np.max([r_hats[name] for name in posterior])), float(np.min([sizes[name] for name in posterior]))
