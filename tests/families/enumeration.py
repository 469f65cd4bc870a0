"""A family's likelihood as the sum over every genotype, which shares no code with the library."""

import itertools

import numpy as np
import pandas as pd

CUTS = np.array([0.0, 30, 55, 90])
BASELINE = np.array([[0.002, 0.001], [0.008, 0.004], [0.02, 0.015]])  # (interval, cause)
COEF = np.array([[1.5, 0.3], [0.6, -0.4]])  # (cause, term), for the carrier and for x


def random_family(rng, size):
    """Anyone may have children with anyone of the other sex, so loops are common."""
    people = [{"sex": "M"}, {"sex": "F"}]
    while len(people) < size:
        last, choice = people[-1], rng.random()
        if choice < 0.2 and "father" in last and "twin" not in last:
            last["twin"] = len(people)
            people.append(dict(last))
            continue
        people.append({"sex": rng.choice(["F", "M"])})
        for parent, sex in {"father": "M", "mother": "F"}.items() if choice < 0.8 else ():
            options = [i + 1 for i, one in enumerate(people[:-1]) if one["sex"] == sex]
            people[-1][parent] = rng.choice(options)
    frame = pd.DataFrame(people, columns=["father", "mother", "sex", "twin"])
    time, status = rng.uniform(5, 85, size), rng.choice(3, size, p=[0.5, 0.3, 0.2])
    until = np.where(rng.random(size) < 0.3, rng.uniform(5, 85, size), np.nan)
    at_risk, silent = frame["sex"] == "F", rng.random(size) < 0.15
    status[(status == 2) & (~at_risk | (until < time))] = 0
    vague = (status > 0) & (rng.random(size) < 0.3)
    silent[[0, -1]], vague[-1], status[-1] = False, False, 0  # the last is the counselee
    return frame.assign(
        family=1, id=np.arange(1, size + 1), x=rng.normal(size=size), female=at_risk * 1,
        time=np.where(silent, np.nan, time), status=np.where(silent, np.nan, status), surgery=until,
        after=np.where(vague & ~silent, time * rng.choice([0, 0.6], size), np.nan),
        carrier=np.where(rng.random(size) < 0.3, rng.integers(2, size=size), np.nan),
    )  # fmt: skip


def frailty_grid(sd, corr):
    """Frailties as (point, cause), and weights, by the trapezoid rule."""
    if sd is None:
        return np.zeros((1, 2)), np.ones(1)
    z = np.array(list(itertools.product(np.linspace(-6, 6, 31), repeat=2)))
    chol = np.linalg.cholesky(np.outer(sd, sd) * [[1, corr], [corr, 1]])
    weight = np.exp(-(z**2).sum(axis=1) / 2)
    return z @ chol.T, weight / weight.sum()


def course(person, state, frailty, time):
    """Survival to `time`, each cause's cumulative incidence, and its hazard then."""
    stop = np.inf if np.isnan(person.surgery) else person.surgery
    edges = np.unique(np.clip([*CUTS, stop], 0, time))
    alive, cif, rate = np.ones(len(frailty)), 0 * frailty, 0 * frailty
    for low, high in itertools.pairwise(edges):
        rate = BASELINE[np.searchsorted(CUTS, high) - 1] * np.exp(
            COEF @ [state, person.x] + frailty
        )
        rate = rate * [1, person.female and high <= stop]
        lost = -np.expm1(-rate.sum(axis=1) * (high - low))
        cif = cif + (alive * lost / rate.sum(axis=1))[:, None] * rate
        alive = alive * np.exp(-rate.sum(axis=1) * (high - low))
    return alive, cif, rate


def factor(person, state, frailty):
    if np.isnan(person.time):
        return np.ones(len(frailty))
    (alive, cif, rate), cause = course(person, state, frailty, person.time), int(person.status) - 1
    if cause < 0:
        return alive
    if np.isnan(person.after):
        return alive * rate[:, cause]
    return (cif - course(person, state, frailty, person.after)[1])[:, cause]


def joint(family, gene, frailty, weight):
    """Every combination of states, as (combination, person), and its mass at each frailty."""
    people, q = list(family.itertuples()), gene.frequency
    copies = np.array(list(itertools.product(range(3), repeat=len(people))))
    states, chance = copies > (gene.inheritance == "recessive"), np.ones(len(copies))
    for i, person in enumerate(people):
        own = copies[:, i]
        if i and person.twin == people[i - 1].twin:
            chance *= own == copies[:, i - 1]
        elif np.isnan(person.father):
            chance *= np.array([(1 - q) ** 2, 2 * q * (1 - q), q**2])[own]
        else:
            passes = np.array([gene.de_novo, (1 + gene.de_novo) / 2, 1])
            f, m = (passes[copies[:, int(one) - 1]] for one in (person.father, person.mother))
            chance *= np.choose(own, [(1 - f) * (1 - m), f + m - 2 * f * m, f * m])
        if not np.isnan(person.carrier):
            positive = np.where(states[:, i], gene.sensitivity, 1 - gene.specificity)
            chance *= positive if person.carrier else 1 - positive
    states, which = np.unique(states, axis=0, return_inverse=True)
    mass = np.outer(np.bincount(which, chance), weight)
    for i, person in enumerate(people):
        mass *= np.array([factor(person, state, frailty) for state in (0, 1)])[states[:, i] * 1]
    return states, mass
