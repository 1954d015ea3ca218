"""What a calculator may do with its partition's table, which a rebalance may give to another worker."""

import asyncio


class Tenure:
    """It goes from *held* to *letting go* when a rebalance begins, to *let go* once the last checkpoint is written,
    and back to held when the table has been restored. In the middle two the calculator is coasting.
    """

    def __init__(self) -> None:
        self.is_coasting = False
        self._let_go, self._restored = asyncio.Event(), asyncio.Event()

    @property
    def may_write(self) -> bool:
        return not self._let_go.is_set()

    @property
    def is_letting_go(self) -> bool:
        return self.is_coasting and self.may_write

    def begin(self) -> None:
        """The partition has been assigned, and its table is yet to be restored."""
        self._restored.clear()
        self.is_coasting = True
        self._let_go.set()

    def hold(self) -> None:
        self._restored.set()
        self.is_coasting = False
        self._let_go.clear()

    def coast(self) -> None:
        self.is_coasting = True

    def let_go(self) -> None:
        """Unless it has been given the table back meanwhile."""
        if self.is_coasting:
            self._let_go.set()

    async def until_let_go(self) -> None:
        await self._let_go.wait()

    async def until_restored(self) -> None:
        await self._restored.wait()
