"""Solve a linear program roughly, in steps that cost two products with its matrix.

This is the primal-dual hybrid gradient method with reflection, drawn towards an anchor as in Halpern's iteration.
Unlike the simplex method it can pause after any step, and it is near the optimum of a large program within seconds.
"""

import math
from typing import NamedTuple

import numpy as np

from coilplan.optimize.bound.program import Program

_MOST_PRECISE_ENTRIES = 100_000  # larger matrices use single precision, which is quicker


class Point(NamedTuple):
    """Where the method stands, in its own scaled units."""

    values: np.ndarray  # of the columns
    prices: np.ndarray  # of the rows
    weight: float  # of a step in the prices against one in the values


class FirstOrder:
    """`restart` sets the limits of the columns and the anchor; each `step` then improves `point`."""

    def __init__(self, program: Program, usual_weight: float) -> None:
        self._usual_weight = usual_weight
        matrix = program.matrix.tocoo()
        column_scales = np.maximum(program.highest - program.lowest, 1e-3)
        sizes, largest = np.abs(matrix.data) * column_scales[matrix.col], np.full(matrix.shape[0], 1e-9)
        np.maximum.at(largest, matrix.row, sizes)
        sizes /= largest[matrix.row]
        # Pock and Chambolle's scaling keeps the matrix's norm within 1, so a step of 1 is safe.
        self._row_scales = 1 / largest / np.sqrt(np.maximum(1.0, np.bincount(matrix.row, sizes, matrix.shape[0])))
        self._column_scales = column_scales / np.sqrt(np.maximum(1e-3, np.bincount(matrix.col, sizes, matrix.shape[1])))
        self._type = np.float64 if matrix.nnz <= _MOST_PRECISE_ENTRIES else np.float32
        matrix.data = (matrix.data * self._row_scales[matrix.row] * self._column_scales[matrix.col]).astype(self._type)
        self._matrix, self._transposed = matrix.tocsr(), matrix.T.tocsr()
        self._costs = (program.costs * self._column_scales).astype(self._type)
        self._limits = (program.limits * self._row_scales).astype(self._type)
        start = (program.lowest / self._column_scales).astype(self._type)
        self.restart(program, Point(start, (program.likely_prices / self._row_scales).astype(self._type), usual_weight))

    def restart(self, program: Program, point: Point) -> None:
        """Go on from `point`. The program may differ from the first in the limits of its columns."""
        self._lowest = (program.lowest / self._column_scales).astype(self._type)
        self._highest = (program.highest / self._column_scales).astype(self._type)
        self.point = self._anchor = self._drawn = point
        self.steps = 0

    def step(self) -> None:
        """Written in place, since making arrays would take as long as the arithmetic."""
        old_values, old_prices, weight = self._drawn
        values = self._transposed @ old_prices
        values += self._costs
        values *= -1 / weight
        values += old_values
        np.minimum(np.maximum(values, self._lowest, out=values), self._highest, out=values)
        far_values = 2 * values
        far_values -= old_values
        prices = self._matrix @ far_values
        prices -= self._limits
        prices *= weight
        prices += old_prices
        np.maximum(prices, 0, out=prices)
        far_prices = 2 * prices
        far_prices -= old_prices
        self.steps += 1
        for far, anchor in ((far_values, self._anchor.values), (far_prices, self._anchor.prices)):
            far -= anchor
            far *= self.steps / (self.steps + 1)
            far += anchor
        self.point, self._drawn = Point(values, prices, weight), Point(far_values, far_prices, weight)

    def reweighted(self) -> Point:
        """The point, with a weight nearer to that under which values and prices have moved equally far."""
        values, prices, weight = self.point
        moved_values = float(np.square(values - self._anchor.values).sum())
        moved_prices = float(np.square(prices - self._anchor.prices).sum())
        if min(moved_values, moved_prices) > 1e-20:
            # Without the pull towards the usual weight, it runs away once the values have settled.
            weight = weight**0.5 * math.sqrt(moved_prices / moved_values) ** 0.3 * self._usual_weight**0.2
        return Point(values, prices, weight)

    def unscaled(self) -> tuple[np.ndarray, np.ndarray]:
        """The values of the program's columns, and the prices of its rows."""
        return self.point.values * self._column_scales, self.point.prices * self._row_scales
