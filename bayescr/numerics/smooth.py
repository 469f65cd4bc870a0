"""A smooth hazard with one weight for each interval, for accelerated failure times.

It is a quadratic B-spline with knots at the cuts, flat at both ends and constant after the last.
So it is positive if its weights are, its slope is continuous, and its integral is a cubic.
"""

import numpy as np

from bayescr.numerics.arrays import Floats, Ints


class SmoothHazard:
    """The spline's pieces, as linear functions of its weights."""

    def __init__(self, cuts: Floats) -> None:
        from scipy.interpolate import BSpline

        self.cuts, intervals = cuts, cuts.size - 1
        tied = np.eye(intervals)[[0, *range(intervals), intervals - 1]]
        integral = BSpline(np.concatenate([[0, 0], cuts, cuts[-1:], cuts[-1:]]), tied, 2)
        integral = integral.antiderivative()
        # (power, piece, weight): the cumulative hazard's Taylor series at each cut.
        self.series = np.array([integral(cuts, n) / [1, 1, 2, 6][n] for n in range(4)])
        self.series[2:, -1] = 0.0

    def locate(self, time: Floats) -> tuple[Ints, Floats]:
        """Each time's piece, and how far into it the time lies."""
        piece = np.searchsorted(self.cuts[1:], time)
        return piece, time - self.cuts[piece]

    @staticmethod
    def evaluate(series: Floats, into: Floats) -> tuple[Floats, Floats, Floats]:
        """The cumulative hazard, the hazard and its slope, from a series as (power, ...)."""
        c0, c1, c2, c3 = series
        cubic = c3 * into
        return (
            c0 + into * (c1 + into * (c2 + cubic)),
            c1 + into * (2 * c2 + 3 * cubic),
            2 * c2 + 6 * cubic,
        )
