"""Simulated data with known parameters."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayescr import errors as _errors
from bayescr.numerics import arrays as _arrays

__all__ = ["families"]


def _carriers(
    n: int, parents: int, children: int, frequency: float, rng: np.random.Generator
) -> _arrays.Bools:
    """Who has a dominant allele, as (family, member): the first child, parents, the others."""
    alleles = rng.random((n, 2, 2)) < frequency  # (family, parent, copy)
    passed_on = np.take_along_axis(alleles, rng.integers(2, size=(n, 2, children)), axis=2)
    child, parent = passed_on.any(axis=1), alleles.any(axis=2)
    return np.column_stack([child[:, :1], parent[:, :parents], child[:, 1:]])


@_errors.public
def families(
    n: int = 1000,
    *,
    parents: int = 1,
    siblings: int = 2,
    allele_frequency: float = 0.1,
    baseline_hazard: ArrayLike = 1 / 55,
    coef: ArrayLike = (0.5, 2.5),
    frailty_variance: ArrayLike = (1.5, 2.0),
    frailty_corr: ArrayLike = 0.5,
    mean_age: float = 20.0,
    random_seed: int | np.random.Generator | None = None,
) -> pd.DataFrame:
    """Simulate families as in section 4 of Gorfine et al. (2014), whose values are the defaults.

    Carrier status follows Mendel's law. Hazards are constant, and each person is censored at
    an exponential age at consultation of their own.

    Parameters
    ----------
    n : int, default 1000
        How many families.
    parents, siblings : int
        How many of each counselee's parents (up to 2) and siblings are recorded.
    allele_frequency : float, default 0.1
        The frequency of the dominant high-risk allele.
    baseline_hazard : float or array-like
        Each cause's hazard for a non-carrier at a frailty of zero.
    coef : array-like
        Each cause's log hazard ratio for carriers. Its length is the number of causes.
    frailty_variance : float or array-like
        Each cause's frailty variance.
    frailty_corr : float or array-like
        The frailties' correlations: one for all, or the upper triangle by rows.
    mean_age : float, default 20
        The mean age at consultation.
    random_seed : int or numpy.random.Generator, optional
        For reproducible results.

    Returns
    -------
    pandas.DataFrame
        `family`, `id`, `role` (counselee, parent or sibling), `carrier`, `time` and `status`
        (0 if censored). Then the truth: `age` at consultation, the uncensored `true_time` and
        `true_status`, and `frailty_1`, `frailty_2` and so on.

    Examples
    --------
    >>> families(3, random_seed=1)["role"].tolist()[:4]
    ['counselee', 'parent', 'sibling', 'sibling']
    """
    _errors.check_count("n", n)
    _errors.check_choice("number of parents", parents, [0, 1, 2])
    size = 1 + parents + _errors.check_count("siblings", siblings, least=0)
    _errors.check_memory(f"{n:,} families", 16 * n * size, "Simulate them in batches.")
    try:
        beta = np.atleast_1d(np.array(coef, float))
        causes = beta.size
        rate, variance = (np.broadcast_to(v, causes) for v in (baseline_hazard, frailty_variance))
        corr = np.eye(causes)
        corr[np.triu_indices(causes, 1)] = frailty_corr
        factor = np.linalg.cholesky(corr, upper=True)
    except (ValueError, TypeError) as error:
        raise _errors.DataError(
            "baseline_hazard and frailty_variance need one value, or one for each of coef's "
            f"causes, and frailty_corr must make a correlation matrix: {error}"
        ) from None
    if not (np.all(rate > 0) and np.all(variance >= 0) and mean_age > 0):
        raise _errors.DataError("Hazards and mean_age must be positive, and no variance negative.")
    if not 0 <= allele_frequency <= 1:
        raise _errors.DataError(f"allele_frequency must be from 0 to 1, not {allele_frequency}.")

    rng = np.random.default_rng(random_seed)
    carrier = _carriers(n, parents, 1 + siblings, allele_frequency, rng).ravel()
    frailty = np.repeat(rng.standard_normal((n, causes)) @ factor * np.sqrt(variance), size, axis=0)
    latent = rng.exponential(1 / (rate * np.exp(np.outer(carrier, beta) + frailty)))
    first, cause = latent.min(axis=1), latent.argmin(axis=1) + 1
    age = rng.exponential(mean_age, n * size)
    roles = np.tile(np.repeat([0, 1, 2], [1, parents, siblings]), n)
    return pd.DataFrame(
        {
            "family": np.repeat(np.arange(n), size),
            "id": np.arange(n * size),
            "role": pd.Categorical.from_codes(roles, pd.Index(["counselee", "parent", "sibling"])),
            "carrier": carrier.astype(int),
            "time": np.minimum(first, age),
            "status": np.where(first <= age, cause, 0),
            "age": age,
            "true_time": first,
            "true_status": cause,
        }
        | {f"frailty_{r + 1}": frailty[:, r] for r in range(causes)}
    )
