"""A linear program in arrays, and the bound that any prices on its rows prove."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class Program(NamedTuple):
    """The least `offset + costs @ x` with `matrix @ x <= limits`, for x between the finite `lowest` and `highest`."""

    offset: float
    costs: np.ndarray
    matrix: csr_array
    limits: np.ndarray
    lowest: np.ndarray
    highest: np.ndarray
    likely_prices: np.ndarray  # of the rows, for a solver to start from

    def proven_by(self, prices: np.ndarray) -> float:
        """A lower bound. It holds for any prices, so no solver's tolerance can make it false."""
        prices = np.maximum(0.0, prices)
        reduced = self.costs + prices @ self.matrix
        cheapest = np.where(reduced > 0, self.lowest, self.highest)
        return float(self.offset + (reduced * cheapest).sum() - (prices * self.limits).sum())


class ProgramWriter:
    """Collects columns, rows and their entries, a whole array at a time."""

    def __init__(self) -> None:
        self.offset = 0.0
        self._columns = np.zeros((3, 0))
        self._limits, self._prices = np.zeros(0), np.zeros(0)
        self._entries: list[tuple[np.ndarray, ...]] = []

    def columns(self, costs: np.ndarray, lowest: ArrayLike, highest: ArrayLike) -> np.ndarray:
        """Add a column for each cost, and return their numbers."""
        first = self._columns.shape[1]
        self._columns = np.hstack([self._columns, np.broadcast_arrays(costs, lowest, highest)])
        return first + np.arange(len(costs))

    def rows(self, limits: np.ndarray, likely_price: float = 0.0) -> np.ndarray:
        """Add a row for each upper limit, and return their numbers."""
        first = len(self._limits)
        self._limits = np.r_[self._limits, limits]
        self._prices = np.r_[self._prices, np.full(len(limits), likely_price)]
        return first + np.arange(len(limits))

    def add(self, rows: np.ndarray, columns: np.ndarray, values: ArrayLike) -> None:
        """Entries in one place add up."""
        self._entries.append(tuple(np.broadcast_arrays(rows, columns, values)))

    def sum_of(self, members: np.ndarray) -> None:
        """Add a column that equals the sum of these."""
        total = self.columns(np.zeros(1), *self._columns[1:, members].sum(axis=1))
        for sign in (1.0, -1.0):
            row = self.rows(np.zeros(1))
            self.add(row, members, sign)
            self.add(row, total, -sign)

    def program(self) -> Program:
        """Without the rows that the limits of the columns imply."""
        from scipy.sparse import csr_array  # slow to import, and many runs end before they need it

        costs, lowest, highest = self._columns
        rows, columns, values = map(np.concatenate, zip(*self._entries, strict=True))
        matrix = csr_array((values, (rows.astype(np.int32), columns.astype(np.int32))), (len(self._limits), len(costs)))
        matrix.eliminate_zeros()
        binding = np.flatnonzero(matrix.maximum(0) @ highest + matrix.minimum(0) @ lowest > self._limits + 1e-9)
        return Program(
            self.offset, costs, matrix[binding], self._limits[binding], lowest, highest, self._prices[binding]
        )
