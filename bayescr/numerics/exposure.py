"""Passes over spans of time at risk, a block of units at a time."""

from typing import NamedTuple

import numpy as np

from bayescr.numerics.arrays import Floats
from bayescr.numerics.family import BLOCK, integrate_block, part_of
from bayescr.numerics.jit import inner, kernel
from bayescr.numerics.rules import Rule
from bayescr.numerics.spans import Spans, block_hazards, tabulate


@inner
def _pull_back(
    multiplier: Floats,
    risk: Floats,
    own: Floats,
    spans: Spans,
    low: int,
    by_coef: Floats,
    by_table: Floats,
) -> None:
    """Carry -∂/∂H of a block's units back to the coefficients and the baseline's table."""
    causes, n = risk.shape
    begin = spans.first[low]
    unit = spans.unit[begin : begin + n]
    for r in range(causes):
        for i in range(n):
            factor = multiplier[r, np.uint32(unit[i] - low)]
            risk[r, i] *= factor
            own[r, i] *= factor
        for term in range(by_coef.shape[1]):
            x, total = spans.x[term, begin : begin + n], 0.0
            for i in range(n):
                total += own[r, i] * x[i]
            by_coef[r, term] -= total
        for side in range(spans.cell.shape[0]):
            cell, into = spans.cell[side, begin : begin + n], spans.into[side, begin : begin + n]
            sign = 2.0 * side - 1.0
            for i in range(n):
                c = np.uint32(cell[i])
                by_table[r, c, 0] += sign * risk[r, i]
                by_table[r, c, 1] += sign * risk[r, i] * into[i]


@inner
def add_by_log_hazard(by_table: Floats, table: Floats, width: Floats, out: Floats) -> None:
    """The gradient of `tabulate`: a cell's hazard enters every later cell of its curve."""
    curves, intervals, causes = out.shape
    for r in range(causes):
        for curve in range(curves):
            later = 0.0
            for k in range(intervals - 1, -1, -1):
                c = curve * intervals + k
                out[curve, k, r] += table[r, c, 1] * (by_table[r, c, 1] + later * width[curve, k])
                later += by_table[r, c, 0]


@kernel
def unit_hazards(coef: Floats, log_hazard: Floats, spans: Spans) -> Floats:
    """H, each unit's summed cumulative hazard at a frailty of zero, as (draw, cause, unit).

    `coef` is (draw, cause, term) and `log_hazard` is (draw, curve, interval, cause).
    """
    draws, causes, units = coef.shape[0], coef.shape[1], spans.first.size - 1
    out = np.empty((draws, causes, units))
    for draw in range(draws):
        table = tabulate(log_hazard[draw], spans.width)
        for low in range(0, units, BLOCK):
            hazard = block_hazards(coef[draw], table, spans, low, min(low + BLOCK, units))[2]
            for r in range(causes):
                for i in range(hazard.shape[1]):
                    out[draw, r, low + i] = hazard[r, i]
    return out


@kernel
def hazard_gradient(
    coef: Floats, log_hazard: Floats, spans: Spans, multiplier: Floats
) -> tuple[Floats, Floats]:
    """The gradient of -Σ multiplier · H with respect to the first two, for one draw."""
    table, (causes, units) = tabulate(log_hazard, spans.width), multiplier.shape
    by_coef, by_table = np.zeros(coef.shape), np.zeros(table.shape)
    for low in range(0, units, BLOCK):
        high = min(low + BLOCK, units)
        risk, own, _ = block_hazards(coef, table, spans, low, high)
        block = part_of(multiplier, np.int64(0), causes, low, high)
        _pull_back(block, risk, own, spans, low, by_coef, by_table)
    by_log_hazard = np.zeros(log_hazard.shape)
    add_by_log_hazard(by_table, table, spans.width, by_log_hazard)
    return by_coef, by_log_hazard


class Exposed(NamedTuple):
    """A cohort under proportional hazards."""

    spans: Spans
    events: Floats  # (cause, unit)
    weight: Floats  # (unit,)
    rule: Rule | None  # None if there is no frailty
    at_events: tuple[Floats, Floats]  # their log hazards' slopes in `coef` and `log_hazard`


@inner
def _integrated(
    hazard: Floats, chol: Floats, events: Floats, rule: Rule | None, weight: Floats, low: int,
    values: Floats, by_chol: Floats, gradients: bool,
) -> Floats:  # fmt: skip
    """`integrate_block`, unless there is no rule, and then no integral is compiled."""
    if rule is None:
        for r in range(len(hazard)):
            for i in range(values.size):
                values[i] -= hazard[r, i]
                hazard[r, i] = weight[i]
        return hazard
    counts = part_of(events, np.int64(0), len(events), low, low + values.size)
    return integrate_block(counts, hazard, chol, rule, weight, values, by_chol, gradients)


@inner
def exposure_pass(
    coef: Floats, log_hazard: Floats, chol: Floats, data: Exposed,
    by_coef: Floats, by_log_hazard: Floats, by_chol: Floats, gradients: bool,
) -> Floats:  # fmt: skip
    """The proportional likelihood's kernel, as `likelihood.base.Kernel` describes.

    This is `unit_hazards`, the family integral and `hazard_gradient`, while a block is in cache.
    """
    spans, events, weight, rule, slopes = data
    table, total = tabulate(log_hazard, spans.width), np.zeros(1)
    by_table = np.zeros(table.size).reshape(table.shape)  # one `zeros` fewer to compile
    for low in range(0, weight.size, BLOCK):
        high = min(low + BLOCK, weight.size)
        risk, own, hazard = block_hazards(coef, table, spans, low, high)
        w, values = weight[low:high], np.zeros(high - low)
        multiplier = _integrated(hazard, chol, events, rule, w, low, values, by_chol, gradients)
        if gradients:
            _pull_back(multiplier, risk, own, spans, low, by_coef, by_table)
        for i in range(high - low):
            total[0] += w[i] * values[i]
    add_by_log_hazard(by_table, table, spans.width, by_log_hazard)
    for r in range(len(coef)):
        for j in range(coef.shape[1]):
            total[0] += slopes[0][r, j] * coef[r, j]
            by_coef[r, j] += slopes[0][r, j]
        for g in range(len(log_hazard)):
            for k in range(log_hazard.shape[1]):
                total[0] += slopes[1][g, k, r] * log_hazard[g, k, r]
                by_log_hazard[g, k, r] += slopes[1][g, k, r]
    return total
