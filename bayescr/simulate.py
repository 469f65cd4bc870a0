"""Simulated data with known parameters."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayescr import errors as _errors
from bayescr.numerics import arrays as _arrays

__all__ = ["families", "pedigrees"]


def _carriers(
    n: int, parents: int, children: int, frequency: float, rng: np.random.Generator
) -> _arrays.Bools:
    """Who has a dominant allele, as (family, member): the first child, parents, the others."""
    alleles = rng.random((n, 2, 2)) < frequency  # (family, parent, copy)
    passed_on = np.take_along_axis(alleles, rng.integers(2, size=(n, 2, children)), axis=2)
    child, parent = passed_on.any(axis=1), alleles.any(axis=2)
    return np.column_stack([child[:, :1], parent[:, :parents], child[:, 1:]])


def _parameters(
    coef: ArrayLike, hazard: ArrayLike, variance: ArrayLike, corr: ArrayLike, name: str = "frailty"
) -> tuple[_arrays.Floats, ...]:
    """Each cause's coefficient and hazard, the correlations' upper factor, and each SD."""
    try:
        beta = np.atleast_1d(np.array(coef, float))
        rate, spread = (np.broadcast_to(v, beta.size) for v in (hazard, variance))
        matrix = np.eye(beta.size)
        matrix[np.triu_indices(beta.size, 1)] = corr
        factor = np.linalg.cholesky(matrix, upper=True)
    except (ValueError, TypeError) as error:
        raise _errors.DataError(
            f"baseline_hazard and {name}_variance need one value, or one for each of coef's "
            f"causes, and {name}_corr must make a correlation matrix: {error}"
        ) from None
    if not (np.all(rate > 0) and np.all(spread >= 0)):
        raise _errors.DataError("Hazards must be positive, and no variance negative.")
    return beta, rate, factor, np.sqrt(spread)


def _check_shares(**shares: float) -> None:
    for name, share in shares.items():
        if not 0 <= share <= 1:
            raise _errors.DataError(f"{name} must be from 0 to 1, not {share}.")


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
    beta, rate, factor, sd = _parameters(coef, baseline_hazard, frailty_variance, frailty_corr)
    if not mean_age > 0:
        raise _errors.DataError(f"mean_age must be positive, not {mean_age}.")
    _check_shares(allele_frequency=allele_frequency)

    rng = np.random.default_rng(random_seed)
    carrier = _carriers(n, parents, 1 + siblings, allele_frequency, rng).ravel()
    frailty = np.repeat(rng.standard_normal((n, beta.size)) @ factor * sd, size, axis=0)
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
        | {f"frailty_{r + 1}": frailty[:, r] for r in range(beta.size)}
    )


def _grow(
    n: int, children: float, twins: float, cousin_marriages: float, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """Random pedigrees, by generation. Parents and `twin` (the first of a pair) are positions."""
    people: dict[str, np.ndarray] = {}

    def add(family: np.ndarray, **given: ArrayLike) -> _arrays.Ints:
        new = len(people.get("family", ())) + np.arange(family.size)
        founder = {"family": family, "father": -1, "mother": -1, "twin": new, "generation": 0}
        for name, values in (founder | given).items():
            column = np.full(new.size, values)
            people[name] = np.append(people.get(name, column[:0]), column)
        return new

    looped = rng.random(n) < cousin_marriages
    deep = looped | (rng.random(n) < 0.5)
    wed = add(np.arange(n), female=True, age=rng.uniform(np.where(deep, 84, 70), 90))
    cousins = np.empty((2, 0), int)
    for generation in (1, 2, 3):
        age = np.minimum(people["age"][wed] + rng.uniform(-2, 2, wed.size), 90)
        partner = add(people["family"][wed], female=~people["female"][wed], age=age)
        couples = np.hstack(
            [np.where(people["female"][wed], [partner, wed], [wed, partner]), cousins]
        )
        least = np.where(looped[people["family"][couples[0]]] & (generation == 1), 2, 1)
        count = np.maximum(1 + rng.poisson(children - 1, least.size), least)
        father, mother = np.repeat(couples, count, axis=1)
        family, at = people["family"][father], np.arange(father.size)
        birth = at - np.repeat(np.cumsum(count) - count, count)
        female = rng.random(at.size) < 0.5
        bound = np.zeros(at.size, bool)  # the cousins, who are eldest children
        if generation == 2:
            eldest = np.flatnonzero((birth == 0) & looped[family])
            first = np.unique(family[eldest], return_index=True)[1]
            pair = eldest[np.array([first, first + 1])]
            female[pair], bound[pair] = [[False], [True]], True
        same = at - ((birth == 1) & (rng.random(at.size) < twins))
        age = people["age"][mother] - rng.uniform(18, np.where(deep[family], 26, 32))
        born = add(
            family, father=father, mother=mother, twin=people["age"].size + same,
            generation=generation, female=female[same], age=age[same],
        )  # fmt: skip
        if generation == 1:
            wed = born[(birth < 1 + looped[family]) | (rng.random(at.size) < 0.8)]
        elif generation == 2:
            sure = np.isin(at, np.unique(family, return_index=True)[1])
            wed, cousins = (
                born[deep[family] & ~bound & (sure | (rng.random(at.size) < 0.4))],
                born[pair],
            )
    return people


@_errors.public
def pedigrees(
    n: int = 500,
    *,
    children: float = 2.5,
    twins: float = 0.0,
    cousin_marriages: float = 0.0,
    allele_frequency: float = 0.1,
    baseline_hazard: ArrayLike = 0.003,
    coef: ArrayLike = (1.5, 0.5),
    frailty_variance: ArrayLike = 0.5,
    frailty_corr: ArrayLike = 0.5,
    kinship_variance: ArrayLike = 0.0,
    kinship_corr: ArrayLike = 0.5,
    untested: float = 0.8,
    unknown_age: float = 0.0,
    random_seed: int | np.random.Generator | None = None,
) -> pd.DataFrame:
    """Drop a dominant gene and frailties down random pedigrees of three or four generations.

    Each has a founding couple, their descendants, and partners who married in. Hazards are
    constant, and each person is censored at her age, which is up to 90 and falls by generation.

    Parameters
    ----------
    n : int, default 500
        How many families.
    children : float, default 2.5
        A couple's mean number of children, at least 1. The default gives about 17 people.
    twins : float, default 0
        The share of sibships of two or more that have a pair of identical twins.
    cousin_marriages : float, default 0
        The share of families in which two first cousins have children.
    allele_frequency : float, default 0.1
        The frequency of the dominant high-risk allele.
    baseline_hazard : float or array-like
        Each cause's hazard for a non-carrier at a frailty of zero.
    coef : array-like
        Each cause's log hazard ratio for carriers. Its length is the number of causes.
    frailty_variance, kinship_variance : float or array-like
        Each cause's variance of the frailty that a family shares, and of each person's own,
        which is correlated with a relative's as twice their kinship.
    frailty_corr, kinship_corr : float or array-like
        Their correlations between causes: one for all, or the upper triangle by rows.
    untested, unknown_age : float
        The chance that a proband's relative has no test, and that she has no time or status.
    random_seed : int or numpy.random.Generator, optional
        For reproducible results.

    Returns
    -------
    pandas.DataFrame
        `family`, `id`, `father`, `mother`, `sex`, `twin`, `proband` (a random grandchild of the
        founding couple), `carrier`, `time` and `status` (0 if censored). Then the truth:
        `true_carrier`, `age`, the uncensored `true_time` and `true_status`, and `frailty_1`,
        `frailty_2` and so on, which are the sums of both kinds.

    Examples
    --------
    >>> int(pedigrees(3, random_seed=1)["proband"].sum())
    3
    """
    _errors.check_count("n", n)
    if not children >= 1:
        raise _errors.DataError(f"children must be at least 1, not {children}.")
    _errors.check_memory(f"{n:,} families", 40 * n * (8 + children**3), "Simulate them in batches.")
    beta, rate, factor, sd = _parameters(coef, baseline_hazard, frailty_variance, frailty_corr)
    *_, own_factor, own_sd = _parameters(coef, rate, kinship_variance, kinship_corr, "kinship")
    _check_shares(twins=twins, cousin_marriages=cousin_marriages, untested=untested)
    _check_shares(allele_frequency=allele_frequency, unknown_age=unknown_age)

    rng = np.random.default_rng(random_seed)
    people = _grow(n, children, twins, cousin_marriages, rng)
    family, twin, age, size = people["family"], people["twin"], people["age"], people["age"].size
    parents = np.column_stack([people["father"], people["mother"]])
    alleles = rng.random((size, 2)) < allele_frequency
    own = rng.standard_normal((size, beta.size)) @ own_factor * own_sd
    for generation in (1, 2, 3):
        born = np.flatnonzero(people["generation"] == generation)
        alleles[born] = alleles[parents[born], rng.integers(2, size=(born.size, 2))]
        own[born] = own[parents[born]].mean(axis=1) + own[born] / np.sqrt(2)  # no parent is inbred
        alleles[born], own[born] = alleles[twin[born]], own[twin[born]]
    carrier = alleles.any(axis=1)
    frailty = own + (rng.standard_normal((n, beta.size)) @ factor * sd)[family]
    latent = rng.exponential(1 / (rate * np.exp(np.outer(carrier, beta) + frailty)))
    first, cause = latent.min(axis=1), latent.argmin(axis=1) + 1
    young, proband = rng.permutation(np.flatnonzero(people["generation"] == 2)), np.zeros(size, int)
    proband[young[np.unique(family[young], return_index=True)[1]]] = 1
    tested, known = (rng.random((2, size)) >= [[untested], [unknown_age]]) | (proband == 1)
    order = np.argsort(family, kind="stable")
    ids = pd.array(np.argsort(order) + 1, "Int64")
    frame = pd.DataFrame(
        {
            "family": family,
            "id": ids.to_numpy(int),
            "father": ids.take(parents[:, 0], allow_fill=True),
            "mother": ids.take(parents[:, 1], allow_fill=True),
            "sex": np.where(people["female"], "F", "M"),
            "twin": ids.take(np.where(np.bincount(twin)[twin] > 1, twin, -1), allow_fill=True),
            "proband": proband,
            "carrier": np.where(tested, carrier, np.nan),
            "time": np.where(known, np.minimum(first, age), np.nan),
            "status": pd.Series(np.where(first <= age, cause, 0)).where(known),
            "true_carrier": carrier.astype(int),
            "age": age,
            "true_time": first,
            "true_status": cause,
        }
        | {f"frailty_{r + 1}": frailty[:, r] for r in range(beta.size)}
    )
    return frame.iloc[order].reset_index(drop=True)
