"""Passes over spans of time at risk, a block of units at a time."""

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
def _by_log_hazard(by_table: Floats, table: Floats, width: Floats) -> Floats:
    """The gradient of `tabulate`: a cell's hazard enters every later cell of its curve."""
    causes, (curves, intervals) = table.shape[0], width.shape
    out = np.empty((curves, intervals, causes))
    for r in range(causes):
        for curve in range(curves):
            later = 0.0
            for k in range(intervals - 1, -1, -1):
                c = curve * intervals + k
                out[curve, k, r] = table[r, c, 1] * (by_table[r, c, 1] + later * width[curve, k])
                later += by_table[r, c, 0]
    return out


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
    return by_coef, _by_log_hazard(by_table, table, spans.width)


@inner
def exposure_pass(
    coef: Floats,  # (cause, term)
    log_hazard: Floats,  # (curve, interval, cause)
    chol: Floats,  # (cause, cause)
    spans: Spans,
    events: Floats,  # (cause, unit)
    weight: Floats,  # (unit,)
    rule: Rule | None,  # None if there is no frailty, and then no integral is compiled
    gradients: bool,
) -> tuple[float, Floats, Floats, Floats]:
    """The weighted sum of the units' log I, and its gradients with respect to the first three.

    This is `unit_hazards`, the family integral and `hazard_gradient`, while a block is in cache.
    """
    causes, units = events.shape
    table, total = tabulate(log_hazard, spans.width), 0.0
    by_coef, by_table, by_chol = np.zeros(coef.shape), np.zeros(table.shape), np.zeros(chol.shape)
    for low in range(0, units, BLOCK):
        high = min(low + BLOCK, units)
        risk, own, hazard = block_hazards(coef, table, spans, low, high)
        w, values = weight[low:high], np.zeros(high - low)
        if rule is None:
            multiplier = hazard
            for r in range(causes):
                for i in range(high - low):
                    values[i] -= hazard[r, i]
                    multiplier[r, i] = w[i]
        else:
            counts = part_of(events, np.int64(0), causes, low, high)
            multiplier = integrate_block(counts, hazard, chol, rule, w, values, by_chol, gradients)
        if gradients:
            _pull_back(multiplier, risk, own, spans, low, by_coef, by_table)
        for i in range(high - low):
            total += w[i] * values[i]
    return total, by_coef, _by_log_hazard(by_table, table, spans.width), by_chol
