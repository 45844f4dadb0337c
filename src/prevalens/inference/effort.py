"""How hard the batched sampler works on a problem."""

from typing import NamedTuple


class Effort(NamedTuple):
    steps: int
    """Leapfrog steps a transition."""
    reach: float
    """The longest mean trajectory, in posterior standard deviations."""
    acceptance: float
    thinning: int = 1


NEARLY_NORMAL = Effort(4, 2, 0.88)
SKEWED = Effort(6, 2.4, 0.9)
RETRIES = (Effort(7, 2.4, 0.92, thinning=2), Effort(16, 3, 0.95, thinning=4), Effort(48, 5, 0.95, thinning=8))
