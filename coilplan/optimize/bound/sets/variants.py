"""The ways to build each charger. A layout takes one variant of every charger; not building is a variant too."""

import numpy as np

from coilplan.optimize.core.compiled import dtype_of
from coilplan.optimize.core.problem import Problem


class VariantRow:
    charger: int
    value: int  # in a layout
    cost: float
    first_sibling: int  # the variants of its charger, the cheapest first
    end_sibling: int


def new_variants(problem: Problem) -> np.ndarray:
    """The VariantRows of all chargers."""
    rows: list[tuple[int, int, float, int, int]] = []
    for index, charger in enumerate(problem.chargers):
        own = sorted((_cost(problem, charger, value), value) for value in _values(charger))
        first = len(rows)
        rows += [(index, value, cost, first, first + len(own)) for cost, value in own]
    return np.array(rows, dtype_of(VariantRow))


def first_variants(variants: np.ndarray) -> np.ndarray:
    """The first variant of each charger."""
    return np.unique(variants["first_sibling"])


def _values(charger: np.void) -> list[int]:
    least, most = int(charger["least"]), int(charger["most"])
    if charger["first_user"] == charger["end_user"]:
        return [least]
    if not charger["is_lane"]:
        return [least] if least or not most else [0, 1]  # vehicles never queue, so one pad is enough
    values = [least]
    for segment in range(charger["segments"]):
        if (most & ~least) >> segment & 1:
            values += [value | 1 << segment for value in values]
    return values


def _cost(problem: Problem, charger: np.void, value: int) -> float:
    if value == 0:
        return 0.0
    if not charger["is_lane"]:
        return charger["cost"] + charger["pad_cost"] * value
    built = [charger["first_segment"] + segment for segment in range(charger["segments"]) if value >> segment & 1]
    return charger["cost"] + problem.segment_costs[built].sum()
