"""The distribution of censoring."""

from collections.abc import Callable

import numpy as np

from bayescr.data.outcome import FollowUp
from bayescr.errors import DataError
from bayescr.nonparametric.risk_sets import RiskSets, before, ratio
from bayescr.numerics.arrays import Floats


def draw_censoring(follow_up: FollowUp, rng: np.random.Generator) -> Floats:
    """When each person's follow-up would have ended without an event.

    That is known for the censored. For the rest it is drawn from the reverse Kaplan-Meier
    estimate, given that it was not before their event.
    """
    sets = RiskSets(follow_up)
    counts = sets.count()
    hazard = ratio(counts.censored, counts.at_risk - counts.events.sum(axis=0))
    cumulative = np.cumsum(-np.log1p(-np.minimum(hazard, 1 - 1e-15)))
    target = before(cumulative, 0.0)[sets.exit] + rng.exponential(size=len(follow_up))
    drawn = sets.time[np.minimum(np.searchsorted(cumulative, target), sets.time.size - 1)]
    return np.where(follow_up.event > 0, drawn, follow_up.time)


def censoring_influence(follow_up: FollowUp, slope: Callable[[Floats], Floats]) -> Floats:
    """Each row's effect on a statistic, through the Kaplan-Meier estimate G for censoring.

    `slope` gives, for each time, the statistic's slope in the fall of log G there.
    """
    sets = RiskSets(follow_up)
    counts, censored = sets.count(), follow_up.event == 0
    exposed = counts.at_risk - counts.events.sum(axis=0)
    jump = ratio(slope(counts.time), exposed - counts.censored)
    expected = np.cumsum(jump * ratio(counts.censored, exposed))
    own = np.where(censored, (expected - jump)[sets.exit], before(expected, 0.0)[sets.exit])
    return (0.0 if sets.entry is None else expected[sets.entry]) - own


class Observation:
    """The chance of being under observation at each time, had there been no event.

    It is G(t-) for censoring, times Geskus's (2011) weight for late entry, up to a constant.
    """

    def __init__(self, follow_up: FollowUp) -> None:
        counts = RiskSets(follow_up).count()
        if (gap := counts.first_gap()) is not None:
            raise DataError(
                f"Nobody is at risk just after {gap:g}, though more enter later, so censoring "
                "weights can't be estimated. Keep only the time from when enough have entered."
            )
        # After the last time, observation goes on only if that time censored nobody.
        at_end = counts.observable[-1] * (counts.censored[-1] == 0)
        self._time = np.append(0.0, counts.time)
        self._chance = np.append(counts.observable, at_end) / counts.observable.max()
        self._integral = np.append(0.0, np.cumsum(np.diff(self._time) * self._chance[:-1]))

    def chance(self, time: Floats) -> Floats:
        """Its value at each time."""
        return self._chance[np.searchsorted(self._time[1:], time)]

    def integral(self, time: Floats) -> Floats:
        """Its integral from the origin to each time."""
        step = np.searchsorted(self._time[1:], time)
        return self._integral[step] + self._chance[step] * (time - self._time[step])
