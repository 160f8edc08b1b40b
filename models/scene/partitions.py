"""The sum over every way for rows to share images, as a recursion over their subsets.

Subset s has row i if its bit i is 1.
"""

import functools
import itertools

import torch
from torch import Tensor


@functools.cache
def members(rows: int) -> Tensor:
    """(2ⁿ, n): 1 where a subset has a row."""
    return (torch.arange(2**rows)[:, None] >> torch.arange(rows) & 1).double()


@functools.cache
def _splits(row: int) -> Tensor:
    """(2, 3^row): each way to part some of the earlier rows into those that join this one, and the rest."""
    ways = torch.tensor(list(itertools.product(range(3), repeat=row)), dtype=torch.long).reshape(3**row, row)
    return torch.stack([((ways == part) << torch.arange(row)).sum(-1) for part in (1, 2)])


def over_partitions(images: Tensor, apart: Tensor, reflected: Tensor, whole: Tensor, new_wall: Tensor) -> Tensor:
    """(conditions,): the likelihood, with equation 5's prior on the partitions.

    `images` is (conditions, 2ⁿ): each subset's density at one image. `apart` is (conditions, n): each row's prior times
    its density as direct or faulty, and `reflected` its prior of being neither. Only `whole` rows draw others.
    """
    has, weight = members(len(whole)), new_wall[:, None]
    drawing, joining = has @ whole, has @ (1 - whole)
    # Every factor is divided by `new_wall` for each row, since that may be vast.
    crowds = torch.where(drawing > 0, drawing.clamp(min=1).lgamma().exp() * drawing**joining, (joining == 1).double())
    blocks = images * crowds * weight ** (1 - drawing - joining)
    earlier = torch.arange(len(whole))
    divisors = (1 + (earlier < drawing[:, None]) * earlier / weight[..., None]).prod(-1)
    totals = priors = torch.ones_like(weight)
    for row in range(len(whole)):
        own, rest = _splits(row)
        grown = torch.zeros_like(totals).index_add(1, own + rest, blocks[:, own + 2**row] * totals[:, rest])
        totals = torch.cat([totals, grown], 1)
        priors = torch.cat([priors * apart[:, row, None], priors * reflected[:, row, None]], 1)
    return (totals * priors / (divisors * (1 + drawing / weight) ** joining)).sum(-1)
