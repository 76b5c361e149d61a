"""A form whose prox is Python code. The loops accept it when they run interpreted."""

from collections.abc import Callable
from typing import Any

from leaf.numerics.arrays import Singles, Vector


class OutsideProx:
    """Applies `prox` to the first `count` variables, and leaves all else to the compiled form."""

    def __init__(self, form: Any, prox: Callable[[Vector], Vector], count: int) -> None:
        self._form, self._prox, self._count = form, prox, count

    def __getattr__(self, name: str) -> Any:
        return getattr(self._form, name)

    def prox(self, nets: Singles, learned: bool, q: Vector, z: Vector, scratch: Singles) -> None:
        z[: self._count] = self._prox(q[: self._count])
        z[self._count :] = q[self._count :]
