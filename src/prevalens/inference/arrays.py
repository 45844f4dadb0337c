"""Array types, and the random streams that make a fit independent of its neighbours in a batch."""

import hashlib
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Integers: TypeAlias = NDArray[np.int64]
Flags: TypeAlias = NDArray[np.bool_]
AnyArray: TypeAlias = Any
"""A NumPy or a JAX array, for formulas that serve both."""


def seed_for(seed: int, *names: object) -> int:
    """The seed of one fit, from the study's seed and the names of its method and area."""
    digest = hashlib.sha256(repr((seed, *names)).encode()).digest()
    return int.from_bytes(digest[:8], "big") >> 1
