"""One pass over the data for the exposure part of the log likelihood and its gradient."""

import numpy as np

from bayescr.numerics.arrays import Floats, Index
from bayescr.numerics.exponential import exp
from bayescr.numerics.family import BLOCK, integrate
from bayescr.numerics.jit import inner, kernel
from bayescr.numerics.rules import Rule
from bayescr.numerics.spans import Spans, block_hazards, tabulate


@inner
def _part(array: Floats, top: Index, bottom: int, left: Index, right: int) -> Floats:
    """A contiguous copy of array[top:bottom, left:right]."""
    out = np.empty((bottom - top, right - left))
    for r in range(bottom - top):
        row = array[top + r, left:right]
        for i in range(right - left):
            out[r, i] = row[i]
    return out


@inner
def _integrated(
    events: Floats,
    hazard: Floats,
    chol: Floats,
    rule: Rule,
    weight: Floats,
    values: Floats,
    by_chol: Floats,
    gradients: bool,
) -> Floats:
    """Add a block's log I to `values` and its gradient to `by_chol`; return -∂/∂H.

    A one-dimensional rule says that the frailties are independent, so that I is a product.
    """
    causes, n = events.shape
    size = rule.shared.shape[1] + 1
    multiplier = np.empty((causes, n))
    for top in range(0, causes, size):
        bottom, zero = top + size, np.int64(0)
        log_integral, mean_exp, gradient = integrate(
            _part(events, top, bottom, zero, n),
            _part(hazard, top, bottom, zero, n),
            _part(chol, top, bottom, top, bottom),
            rule,
            gradients,
        )
        for i in range(n):
            values[i] += log_integral[i]
        for r in range(size):
            for i in range(n):
                multiplier[top + r, i] = weight[i] * mean_exp[r, i]
            for k in range(r + 1):
                total = 0.0
                for i in range(n):
                    total += weight[i] * gradient[r, k, i]
                by_chol[top + r, top + k] += total
    return multiplier


@inner
def _given(
    events: Floats,
    hazard: Floats,
    frailty: Floats,
    low: int,
    weight: Floats,
    values: Floats,
    by_frailty: Floats,
) -> Floats:
    """As `_integrated`, at known frailties; or at zero, if `frailty` is empty."""
    causes, n = hazard.shape
    multiplier = np.empty((causes, n))
    for r in range(causes):
        if frailty.size == 0:
            for i in range(n):
                values[i] -= hazard[r, i]
                multiplier[r, i] = weight[i]
        else:
            w, by_w = frailty[r, low : low + n], by_frailty[r, low : low + n]
            for i in range(n):
                exp_w = exp(w[i])
                values[i] += events[r, i] * w[i] - hazard[r, i] * exp_w
                multiplier[r, i] = weight[i] * exp_w
                by_w[i] = weight[i] * (events[r, i] - hazard[r, i] * exp_w)
    return multiplier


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
def exposure_pass(
    coef: Floats,  # (cause, term)
    log_hazard: Floats,  # (curve, interval, cause)
    chol: Floats,  # (cause, cause) to integrate the frailties out, else empty
    frailty: Floats,  # (cause, unit) to condition on them, else empty
    weight: Floats,  # (unit,)
    events: Floats,  # (cause, unit)
    spans: Spans,
    rule: Rule,
    gradients: bool,
) -> tuple[float, Floats, Floats, Floats, Floats, Floats]:
    """Each unit's log I, or what takes its place when frailties are known or absent.

    Returns the weighted sum, the units' values, and the sum's gradients with respect to the
    first four arguments, if `gradients`. The log hazards at the events are linear, and are added
    elsewhere.
    """
    causes, units = events.shape
    table = tabulate(log_hazard, spans.width)
    values, total = np.zeros(units), 0.0
    by_coef, by_table = np.zeros(coef.shape), np.zeros(table.shape)
    by_chol, by_frailty = np.zeros(chol.shape), np.zeros(frailty.shape)
    for low in range(0, units, BLOCK):
        high = min(low + BLOCK, units)
        risk, own, hazard = block_hazards(coef, table, spans, low, high)
        counts = _part(events, np.int64(0), causes, low, high)
        w, out = weight[low:high], values[low:high]
        if chol.size:
            multiplier = _integrated(counts, hazard, chol, rule, w, out, by_chol, gradients)
        else:
            multiplier = _given(counts, hazard, frailty, low, w, out, by_frailty)
        if gradients:
            _pull_back(multiplier, risk, own, spans, low, by_coef, by_table)
        for i in range(high - low):
            total += w[i] * out[i]
    by_log_hazard = _by_log_hazard(by_table, table, spans.width)
    return total, values, by_coef, by_log_hazard, by_chol, by_frailty
