"""A cohort as the kernel takes it: spans of time at risk, and counts of events."""

from typing import NamedTuple

import numpy as np

from bayescr.likelihood.schema import Cohort, Covariates, Schema
from bayescr.numerics.arrays import Floats, Ints, Point
from bayescr.numerics.spans import Spans, interval_of, make_spans, unit_hazards


class Events(NamedTuple):
    """One entry for each event."""

    unit: Ints  # (event,)
    cause: Ints  # (event,)
    cell: Ints  # (event,)
    x: Floats  # (event, term)

    def counts(self, causes: int, units: int) -> Floats:
        """D, each unit's events of each cause, as (cause, unit)."""
        flat = np.bincount(self.cause * units + self.unit, minlength=causes * units)
        return flat.reshape(causes, units).astype(float)


class Exposure(NamedTuple):
    """All that the likelihood needs to know of a cohort."""

    spans: Spans
    events: Events
    counts: Floats  # (cause, unit)
    stratum: Ints | None = None  # (curve,) whose baseline each follows, unless curves are strata

    def on_curves(self, point: Point) -> Point:
        """One draw or several, with a log hazard for each curve in place of each stratum."""
        if self.stratum is None:
            return point
        return point | {"log_hazard": point["log_hazard"].take(self.stratum, axis=-3)}

    def off_curves(self, gradient: Point) -> Point:
        """The gradient of `on_curves`."""
        if self.stratum is None:
            return gradient
        by_curve = gradient["log_hazard"]
        by_stratum = np.zeros((self.stratum.max() + 1, *by_curve.shape[1:]))
        np.add.at(by_stratum, self.stratum, by_curve)
        return gradient | {"log_hazard": by_stratum}

    def hazards(self, draws: Point) -> Floats:
        """H, as (draw, cause, unit)."""
        return unit_hazards(draws["coef"], self.on_curves(draws)["log_hazard"], self.spans)

    def log_crude_rate(self) -> Floats:
        """Each cause's log events per time at risk, with half an event added."""
        spans = self.spans
        flat = np.zeros((1, *spans.width.shape, 1))
        time_at_risk = unit_hazards(np.zeros((1, 1, len(spans.x))), flat, spans).sum()
        return np.log((self.counts.sum(axis=1) + 0.5) / time_at_risk)


def spans_between(
    schema: Schema, who: Covariates, start: Floats, stop: Floats, unit: Ints, units: int
) -> Spans:
    """Spans at risk from `start` to `stop`, on each row's stratum's baseline."""
    cuts = schema.cuts
    ends = np.stack([stop, start] if start.any() else [stop])
    interval = interval_of(cuts, ends)
    width = np.diff(cuts)
    width[-1] = 0.0  # nothing comes after the last interval, which may have no end
    return make_spans(
        x=who.x.T,
        weight=np.ones(len(who)),
        cell=who.stratum * width.size + interval,
        into=ends - cuts[interval],
        unit=unit,
        units=units,
        width=np.tile(width, (len(schema.strata), 1)),
    )


def exposure_of(schema: Schema, cohort: Cohort, unit: Ints, units: int = 0) -> Exposure:
    """A cohort's spans and events, where `unit` numbers each row's unit from 0."""
    follow_up, who = cohort.follow_up, cohort.covariates
    units = units or int(unit.max()) + 1
    had = np.flatnonzero(follow_up.event)
    cell = who.stratum[had] * (schema.cuts.size - 1) + interval_of(schema.cuts, follow_up.time[had])
    events = Events(unit[had], follow_up.event[had] - 1, cell, who.x[had])
    spans = spans_between(schema, who, follow_up.start, follow_up.time, unit, units)
    return Exposure(spans, events, events.counts(len(schema.modelled), units))
