"""A log density with all its linear steps multiplied out into one matrix.

On a few thousand rows, a pass over the data takes less time than the few dozen small NumPy calls
around it, and those hold the GIL. Most of them are linear in the sampler's coordinates.
"""

import numpy as np

from bayescr.graph.density import Density
from bayescr.likelihood.proportional import Proportional
from bayescr.numerics.arrays import Floats
from bayescr.numerics.folded import Folded, Folding

_MAX_ENTRIES = 200_000  # a larger matrix costs more than it saves
COVARIANCE = ("frailty_sd", "frailty_partial_corr")


def can_fold(density: Density) -> bool:
    """Whether the likelihood is the proportional one, and the priors are normal or defaults."""
    recipe, size = density.recipe, density.start.size
    if type(recipe.likelihood) is not Proportional or density.where("frailty_scaled").any():
        return False
    cells = recipe.likelihood.exposure.spans.width.size * len(recipe.schema.modelled)
    return size * (size + cells) <= _MAX_ENTRIES and all(
        v.normal() is not None
        or v.name == "frailty_partial_corr"
        or (v.name == "frailty_sd" and v.is_a("HalfNormal", "sigma"))
        for v in recipe.variables
    )


def fold(density: Density, centre: Floats, root: Floats, gradients: bool = True) -> Folded:
    """The log density at centre + root · z, and its gradient with respect to z."""
    likelihood, size = density.recipe.likelihood, centre.size
    assert isinstance(likelihood, Proportional)
    own = {variable.name: variable.parameters for variable in density.recipe.variables}
    sigma = np.array([own.get("frailty_sd", {}).get("sigma", 1.0)])
    shape = np.array(own.get("frailty_partial_corr", {}).get("alpha", []), float)

    # The parameters at the centre, then a step along each column of the root.
    thetas = np.vstack([centre, centre + root.T])
    values = likelihood.exposure.on_curves(density.values(thetas))
    coef, log_hazard = values["coef"], values["log_hazard"]
    pieces = [coef, log_hazard, thetas[:, density.where(*COVARIANCE)]]
    linear = np.hstack([piece.reshape(size + 1, -1) for piece in pieces])

    # The normal priors and the log hazards at the events make a quadratic in z.
    at_events = likelihood.at_events.value
    events = np.array(
        [at_events({"coef": b, "log_hazard": h}) for b, h, _ in zip(*pieces, strict=True)]
    )
    priors, pulls = density.normal_priors(thetas)
    constant, slope = priors[0] + events[0], pulls[0] @ root + events[1:] - events[0]
    matrix = np.hstack([linear[1:] - linear[0], (pulls[1:] - pulls[0]) @ root])
    offset = np.concatenate([linear[0], slope])
    own_arrays = offset, np.ascontiguousarray(matrix), np.array([constant]), sigma, shape
    return Folded(Folding(*own_arrays, *likelihood.summed, likelihood.rule, int(gradients)))
