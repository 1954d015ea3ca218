"""What moves in exchange rates add to the baskets that hold something in another currency."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from closebell.messages.outputs import Basket


class Conversions:
    """Each foreign part of a basket adds its value × (Π (pair's price / pair's close) ^ power − 1).

    `rows`, `columns` and `closes` say, for each pair of each part, who reads it, where it is and how it closed.
    """

    def __init__(self, baskets: Sequence[Basket], column_of: Mapping[str, int]) -> None:
        parts = [
            (row, part)
            for row, basket in enumerate(baskets)
            if basket.intraday
            for part in basket.conversions or ()
            if part.pairs
        ]
        self._count, width = len(baskets), len(column_of)
        self._owners = np.array([row for row, _ in parts], np.intp)
        self._cash = np.array([part.cash for _, part in parts])
        sizes = np.array([len(part.pairs) for _, part in parts], np.intp)
        self._starts = np.cumsum(sizes) - sizes
        self.rows = np.repeat(self._owners, sizes)
        self.columns = np.array([column_of[pair] for _, part in parts for pair in part.pairs], np.intp)
        self.closes = np.array([close for _, part in parts for close in part.closes])
        self._powers = np.array([power for _, part in parts for power in part.powers], float)

        # Laid out as the pricer's own matrix is: units, and then units × last close for what has not traded.
        numbers, columns, values = [], [], []
        for number, (row, part) in enumerate(parts):
            basket, foreign = baskets[row], set(part.symbols)
            for symbol, units, close in zip(basket.symbols, basket.units, basket.prices, strict=True):
                if symbol in foreign:
                    numbers += [number, number]
                    columns += [column_of[symbol], column_of[symbol] + width]
                    values += [units, units * close]
        self._matrix = csr_array((values, (numbers, columns)), (len(parts), 2 * width), float)

    def gains(self, prices: NDArray[np.float64], untraded: NDArray[np.float64]) -> NDArray[np.float64]:
        """By basket."""
        moves = np.where(untraded[self.columns] > 0, 1.0, prices[self.columns] / self.closes) ** self._powers
        values = self._cash + self._matrix @ np.concatenate((prices, untraded))
        gains = values * (np.multiply.reduceat(moves, self._starts) - 1)
        return np.bincount(self._owners, gains, self._count).astype(np.float64)
