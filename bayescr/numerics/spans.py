"""Cumulative hazards over spans of time at risk, without a row for each interval.

A *curve* is one piecewise-constant hazard for each cause, such as a stratum's baseline. A *cell*
is one interval of one curve. A *unit* is what the likelihood factorises over: a family or a row.
"""

from typing import NamedTuple

import numpy as np

from bayescr.numerics.arrays import Floats, Index, Ints
from bayescr.numerics.exponential import exp
from bayescr.numerics.jit import inner


class Spans(NamedTuple):
    """Spans of time at risk, sorted by unit."""

    x: Floats  # (term, span) covariates
    weight: Floats  # (span,)
    cell: Ints  # (end, span) where the span stops and, if there is a second row, where it starts
    into: Floats  # (end, span) the exposure from the cell's left edge to that point
    unit: Ints  # (span,)
    first: Ints  # (unit + 1,) each unit's first span
    width: Floats  # (curve, interval) each cell's whole exposure


def interval_of(cuts: Floats, time: Floats) -> Ints:
    """The interval that holds each time. They are closed on the right; the last has no end."""
    return np.searchsorted(cuts[1:-1], time, side="left")


def make_spans(
    *, x: Floats, weight: Floats, cell: Ints, into: Floats, unit: Ints, units: int, width: Floats
) -> Spans:
    """Sort spans by unit, in the memory layout that the kernels are compiled for."""
    order = np.argsort(unit, kind="stable")
    first = np.searchsorted(unit[order], np.arange(units + 1))
    return Spans(
        np.take(x, order, axis=1).astype(np.float64, order="C", copy=False),
        weight[order].astype(np.float64, copy=False),
        np.take(cell, order, axis=1).astype(np.int32, order="C"),
        np.take(into, order, axis=1).astype(np.float64, order="C", copy=False),
        unit[order].astype(np.int32),
        first.astype(np.int32),
        np.array(width, np.float64, order="C"),
    )


@inner
def tabulate(log_hazard: Floats, width: Floats) -> Floats:
    """Each cell's cumulative hazard at its left edge, and its hazard: (cause, cell, 2)."""
    curves, intervals, causes = log_hazard.shape
    table = np.empty((causes, curves * intervals, 2))
    for r in range(causes):
        for curve in range(curves):
            before = 0.0
            for k in range(intervals):
                rate = exp(log_hazard[curve, k, r])
                table[r, curve * intervals + k, 0] = before
                table[r, curve * intervals + k, 1] = rate
                before += rate * width[curve, k]
    return table


@inner
def block_hazards(
    coef: Floats, table: Floats, spans: Spans, low: Index, high: int
) -> tuple[Floats, Floats, Floats]:
    """For units low to high: each span's weighted e^{xβ} and hazard, and each unit's hazard.

    The first two are (cause, span), and the last is (cause, unit).
    """
    causes, terms = coef.shape
    begin, end = spans.first[low], spans.first[high]
    n = end - begin
    risk, own = np.zeros((causes, n)), np.zeros((causes, n))
    hazard = np.zeros((causes, high - low))
    weight, unit = spans.weight[begin:end], spans.unit[begin:end]
    for r in range(causes):
        for term in range(terms):
            x, beta = spans.x[term, begin:end], coef[r, term]
            for i in range(n):
                risk[r, i] += beta * x[i]
        for i in range(n):
            risk[r, i] = weight[i] * exp(risk[r, i])
        for side in range(spans.cell.shape[0]):
            cell, into = spans.cell[side, begin:end], spans.into[side, begin:end]
            sign = 1.0 - 2.0 * side
            for i in range(n):
                c = np.uint32(cell[i])  # unsigned, to spare the test for a negative index
                own[r, i] += sign * (table[r, c, 0] + table[r, c, 1] * into[i])
        for i in range(n):
            own[r, i] = max(own[r, i], 0.0) * risk[r, i]
            hazard[r, np.uint32(unit[i] - low)] += own[r, i]
    return risk, own, hazard


@inner
def linear(coef: Floats, x: Floats) -> Floats:
    """xβ as (cause, row), where `x` is (term, row)."""
    out = np.zeros((len(coef), x.shape[1]))
    for r in range(len(coef)):
        for term in range(len(x)):
            beta = coef[r, term]
            for i in range(x.shape[1]):
                out[r, i] += beta * x[term, i]
    return out


@inner
def add_by_coef(by_linear: Floats, x: Floats, by_coef: Floats) -> None:
    """The gradient of `linear`."""
    for r in range(len(by_coef)):
        for term in range(len(x)):
            total = 0.0
            for i in range(x.shape[1]):
                total += by_linear[r, i] * x[term, i]
            by_coef[r, term] += total
