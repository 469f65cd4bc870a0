"""The distribution of censoring."""

import numpy as np

from bayescr.data.outcome import FollowUp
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
