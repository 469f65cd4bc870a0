"""Predictions from a regression on pseudo-values."""

from bayescr.data.times import same
from bayescr.errors import DataError, listing
from bayescr.likelihood.schema import Schema
from bayescr.numerics.arrays import Floats, Point
from bayescr.posterior.request import Request


def predict(schema: Schema, draws: Point, request: Request) -> Floats:
    """Risks as (draw, row, time, cause). A straight line can leave [0, 1]."""
    close = same(request.points[:, None], schema.cuts[1:])
    if not close.any(axis=1).all():
        raise DataError(
            f"RiskDifference has risks only at its times, {listing(schema.cuts[1:], 20)}. Fit it "
            "with others, or use FineGray."
        )
    baseline = draws["risk"][:, request.who.stratum][:, :, close.argmax(axis=1)]
    return baseline + (draws["coef"][:, 0] @ request.who.x.T)[..., None, None]
