"""Each family's frailty, given its history."""

from functools import partial

import numpy as np
import pandas as pd

from bayescr import parallel
from bayescr.errors import DataError
from bayescr.likelihood.choose import exposure_for
from bayescr.likelihood.parameters import spread_evenly
from bayescr.likelihood.schema import Cohort, Schema
from bayescr.numerics.arrays import Floats, Ints, Point
from bayescr.numerics.family import exact_modes, log_factor
from bayescr.numerics.rules import sobol
from bayescr.posterior.prediction import STATISTICS, grid

_CHUNK_VALUES = 1_000_000


def _summaries(chol: Floats, events: Floats, hazard: Floats, prob: float, at: Ints) -> Floats:
    """(family, cause, statistic), from weighted quasi-random points about each draw's mode."""
    rule = sobol(len(events))
    z, events = rule.nodes(), np.ascontiguousarray(events[:, at])
    # Sobol points are balanced in runs of a power of two, and each draw takes the next run.
    run = max(128, z.shape[1] >> int(np.ceil(np.log2(len(chol)))))
    points, weights, modes = [], [], []
    for draw, factor in enumerate(chol):
        own, h = (draw * run + np.arange(run)) % z.shape[1], hazard[draw][:, at].copy()
        mode, spread = exact_modes(events, h, factor)
        u = mode[..., None] + np.einsum("rkf,kn->rfn", spread, z[:, own])
        w = np.tensordot(factor, u, 1)
        log_mass = log_factor.py_func(events[..., None], h[..., None], w, np.exp(w), u)  # type: ignore[attr-defined]
        log_mass = log_mass.sum(axis=0) + rule.log_weight[own]
        mass = np.exp(log_mass - log_mass.max(axis=1, keepdims=True))
        points.append(w)
        weights.append(mass / mass.sum(axis=1, keepdims=True) / len(chol))
        modes.append(factor @ mode)
    w, mass = np.concatenate(points, axis=-1), np.concatenate(weights, axis=-1)
    mean = (w * mass).sum(axis=-1)
    sd = np.sqrt(((w - mean[..., None]) ** 2 * mass).sum(axis=-1))
    tails, weight = [(1 - prob) / 2, (1 + prob) / 2], np.broadcast_to(mass, w.shape)
    ends = np.quantile(w, tails, axis=-1, weights=weight, method="inverted_cdf")
    return np.stack([mean, sd, *ends, np.mean(modes, axis=0), events]).T


def frailties(schema: Schema, draws: Point, cohort: Cohort, prob: float) -> pd.DataFrame:
    """The frame that `Fit.frailties` returns."""
    if cohort.family is None or "chol" not in draws:
        raise DataError('This model has no frailty. Fit one with frailty="family".')
    families = len(cohort.family.levels)
    # Many families mean that the parameters are well known, so that few draws will do.
    draws = spread_evenly(draws, int(np.clip(100_000 // families, 16, 1000)))
    exposure = exposure_for(schema, cohort, cohort.family.codes)
    hazard = exposure.hazards(draws)
    size = max(1, _CHUNK_VALUES // (max(8192, 128 * len(hazard)) * len(schema.modelled)))
    chunks = np.array_split(np.arange(families), -(-families // size))
    summarise = partial(_summaries, draws["chol"], exposure.counts, hazard, prob)
    table = grid(
        np.concatenate(parallel.run(summarise, chunks)),
        [*STATISTICS, "mode", "events"],
        family=cohort.family.levels,
        cause=schema.coords()["cause"],
    )
    return table.astype({"events": int})
