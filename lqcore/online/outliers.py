"""Which samples of a real plant are too surprising to learn from.

Least squares trusts every sample, so one bad reading can spoil its estimate for a long time.
"""

from typing import Any, NamedTuple

from scipy import special

from lqcore.estimation import NO_RIDGE, Regression
from lqcore.numerics.kernels import rollout
from lqcore.support import old_pickles
from lqcore.support.checks import Array

SURPRISE = 8.0  # standard errors
FEWEST = 4  # the samples, beyond the unknowns in a row, that it takes to guess a standard error
# A standard error from few samples may be far too small. By Student's law, Gaussian noise passes
# these limits once in a million samples, and from 15 spare samples on they are below SURPRISE.
EARLY_LIMITS = {spare: -float(special.stdtrit(spare, 0.5e-6)) for spare in range(FEWEST, 15)}
IN_A_ROW = 6  # after this many doubtful samples, it is our idea of the plant that is wrong


class Surprise(NamedTuple):
    """Whether a sample missed its prediction, and how many in a row have now been doubtful."""

    surprising: bool = False
    doubtful: int = 0  # the sample after a surprise counts too, as it starts from the same reading

    @property
    def set_aside(self) -> bool:
        return 0 < self.doubtful <= IN_A_ROW


class Screen:
    """Judges each sample by a fit of its own, which holds only the samples that it let through."""

    def __init__(self, n: int, m: int) -> None:
        self._fit = Regression.empty(n, m, NO_RIDGE)
        self._spare, self.last = -(n + m), _ORDINARY

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(old_pickles.outlier_screen(state))

    def judge(self, sample: Array | None) -> Surprise:
        """The verdict on one step (x, u, x'), or on a gap. This changes nothing."""
        if sample is None:
            return _ORDINARY
        limit = EARLY_LIMITS.get(self._spare, SURPRISE)
        surprising = rollout.surprise(self._fit.packed, sample, FEWEST) > limit
        if surprising or self.last.surprising:
            return Surprise(surprising, self.last.doubtful + 1)
        return _ORDINARY

    def take(self, sample: Array | None, verdict: Surprise) -> bool:
        """Fit the sample unless it is set aside. Returns whether a few outliers have just ended."""
        if sample is not None and not verdict.set_aside:
            rollout.absorb(self._fit.packed, self._fit.products, sample)
            self._spare += 1
        passed, self.last = self.last.set_aside and not verdict.doubtful, verdict
        return passed


_ORDINARY = Surprise()
