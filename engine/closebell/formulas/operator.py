"""The two kinds of operator. Each has a `step` for one close, and a pass `over` arrays, with the same bits.

An array has a row for each variant and a column for each day. Either may be 1 long, and is then broadcast.
"""

from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from closebell.quant.windows import Window

Array = NDArray[np.float64]


class Pointwise(Struct, frozen=True):
    """Its value on a day depends on that day's values alone."""

    step: Callable[..., float]
    over: Callable[..., Array]
    # Why finite values gave no finite result.
    fault: str = "gives a number too large to hold"


class Remembering(Struct, frozen=True):
    """It carries a memory from close to close, which starts empty. Its fields are its settings."""

    # Whether a step costs more than looking up another index's.
    costly: ClassVar[bool] = False
    fault: ClassVar[str] = "reaches back to a day that had no value, or gives a number too large to hold"

    def delay(self) -> int:
        """The days from its argument's first value to its own."""
        return 0

    def step(self, memory: Window, *values: float) -> tuple[Window, float]:
        raise NotImplementedError

    def over(self, *series: Array) -> Array:
        """The arguments have one shape. This steps each row, for want of a faster way."""
        return np.array([Remembering.resume(self, (), *rows)[1] for rows in zip(*series, strict=True)])

    def resume(self, memory: Window, *rows: Array) -> tuple[Window, Array]:
        """Many steps of one index at once: its memory after them, and each one's value."""
        values = []
        for today in zip(*(each.tolist() for each in rows), strict=True):
            memory, value = self.step(memory, *today)
            values.append(value)
        return memory, np.array(values)

    def shown(self, memory: Window) -> tuple[str, Any, str] | None:
        """What an explanation says of the memory: a name, a value and a note."""
        return None


Operator = Pointwise | Remembering
