"""Two pieces of a fit side by side, while Dask's threads have nothing to do."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

Value = TypeVar("Value")


def both(function: Callable[..., Value], *arguments: Sequence[Any]) -> list[Value]:
    """Map a function over the two images, or the two directions."""
    with ThreadPoolExecutor(2) as pool:
        return list(pool.map(function, *arguments))
