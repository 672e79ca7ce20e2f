"""Let the Python interface take NumPy's numbers and flags wherever it takes Python's."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np


def plain(value: Any) -> Any:
    """Return a NumPy scalar, or an array of no dimensions, as Python's own kind of value.

    Any other value is returned as it is.
    """
    if not isinstance(value, np.generic | np.ndarray) or value.ndim > 0:
        return value
    if np.issubdtype(value.dtype, np.floating):
        return float(value)  # `item` would leave a long double as it is
    return value.item()


def with_plain_arguments[**P, T](function: Callable[P, T]) -> Callable[P, T]:
    """Decorate a public function, so that no NumPy scalar reaches its checks or its files."""

    @functools.wraps(function)
    def call(*arguments: Any, **options: Any) -> T:
        plain_arguments = [plain(value) for value in arguments]
        plain_options = {name: plain(value) for name, value in options.items()}
        return function(*plain_arguments, **plain_options)

    return call
