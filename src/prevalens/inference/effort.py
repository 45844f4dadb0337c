"""The batched sampler's settings, from a first run to the last retry. Importing them loads no JAX."""

from typing import NamedTuple


class HmcSettings(NamedTuple):
    steps: int
    """Leapfrog steps a transition."""
    max_length: float
    """The longest mean trajectory, in posterior standard deviations."""
    acceptance: float
    thinning: int = 1


_RETRIES = (
    HmcSettings(7, 2.4, 0.92, thinning=2),
    HmcSettings(16, 3, 0.95, thinning=4),
    HmcSettings(48, 5, 0.95, thinning=8),
)
NEARLY_NORMAL = (HmcSettings(4, 2, 0.88), *_RETRIES)
SKEWED = (HmcSettings(6, 2.4, 0.9), *_RETRIES)
# Along a narrow, bent ridge, one long trajectory goes further than several short ones of the same cost.
RIDGED = (
    HmcSettings(16, 4, 0.8),
    HmcSettings(48, 6, 0.8),
    HmcSettings(128, 6, 0.85),
    HmcSettings(128, 6, 0.9, thinning=3),
)
