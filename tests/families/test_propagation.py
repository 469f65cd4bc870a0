"""Expectation propagation against brute force, and against itself."""

import numpy as np
import pytest
from scipy.special import logsumexp
from scipy.stats import norm

from bayescr.numerics.family import integrate_families, place_nodes
from bayescr.numerics.marginals import marginal_points
from bayescr.numerics.propagation import MAX_VARIANCE, kinships, propagate
from bayescr.numerics.proposals import propose, sites
from bayescr.numerics.rules import accurate_rule, quasi_normals


def siblings(n):
    return 0.5 + 0.5 * np.eye(n)


def cov(variance, correlation=None):
    if correlation is None:
        return np.array([[variance]], float)
    return variance * np.array([[1.0, correlation], [correlation, 1.0]])


TRIO = np.array([[1, 0.5, 0.5], [0.5, 1, 0], [0.5, 0, 1]])
# A woman, her sister, her aunt and her cousin.
COUSINS = np.array([[8, 4, 2, 1], [4, 8, 2, 1], [2, 2, 8, 4], [1, 1, 4, 8]]) / 8
SMALL = {
    "twins": (siblings(2), cov(4), cov(0)),
    "identical twins, two causes": (siblings(1), cov(4, 0.95), cov(0, 0)),
    "twins, two causes": (siblings(2), cov(4, 0.75), cov(0, 0)),
    "twins, opposed causes": (siblings(2), cov(4, -0.8), cov(0, 0)),
    "twins, both frailties": (siblings(2), cov(2, 0.9), cov(2, 0.3)),
    "trio": (TRIO, cov(4), cov(0)),
    "trio, both frailties": (TRIO, cov(1), cov(3)),
    "trio, causes as one": (TRIO, cov(4, 1), cov(0, 0)),
    "cousins": (COUSINS, cov(4), cov(0)),
    "cousins, small variance": (COUSINS, cov(0.1), cov(0.01)),
    "cousins, causes as one": (COUSINS, cov(2, -1), cov(1, -1)),
    "no frailty": (TRIO, cov(0, 0), cov(0, 0)),
    "no frailty in one cause": (TRIO, np.diag([3.0, 0.0]), np.diag([1.0, 0.0])),
}


def histories(causes, members, count, seed=0):
    """Events and hazards, from rare to common."""
    rng = np.random.default_rng(seed)
    for i in range(count):
        events = rng.binomial(2, [0, 0.1, 0.3][i % 3], (causes, members)).astype(float)
        yield events, np.exp(rng.uniform(-2, 1, events.shape) + rng.uniform(-4, 0))


def run(events, hazard, kinship, shared, matrices, weight=None, corrected=True):
    weight = np.ones(len(matrices)) if weight is None else weight
    return propagate(events, hazard, kinship, shared, kinships(matrices), weight, True, corrected)


def points(events, hazard, kinship, shared, matrices, targets):
    rule = accurate_rule(len(events), 2.0)
    draw = hazard[None], kinship[None], shared[None]
    families = kinships(matrices)
    return marginal_points(events, *draw, families, targets, rule.nodes(), rule.log_weight)


def risks(factor, mass):
    """Of the first cause, at three ages. `factor` is (cause, node)."""
    total = factor.sum(axis=0)
    return (factor[0] / total * -np.expm1(-np.outer([0.03, 0.2, 1], total))) @ mass / mass.sum()


class Grid:
    """The trapezoid rule along each principal axis of the prior."""

    def __init__(self, related, kinship, shared):
        prior = np.kron(kinship, related) + np.kron(shared, np.ones_like(related))
        variances, axes = np.linalg.eigh(prior)
        w, self.log_weight = np.zeros((len(prior), 1)), np.zeros(1)
        for variance, axis in zip(variances, axes.T, strict=True):
            if variance < 1e-10:
                continue
            step = min(0.7, 0.6 / (variance**0.5 * np.abs(axis).max()))
            z = np.arange(-7, 7, step)
            w = (w[:, :, None] + variance**0.5 * axis[:, None, None] * z).reshape(len(w), -1)
            self.log_weight = np.add.outer(self.log_weight, norm.logpdf(z) + np.log(step)).ravel()
            near = self.log_weight > -34
            w, self.log_weight = w[:, near], self.log_weight[near]
        self.w = w.reshape(len(kinship), len(related), -1)
        self.factor = np.exp(self.w)

    def log_mass(self, events, hazard):
        return self.log_weight + np.tensordot(events, self.w) - np.tensordot(hazard, self.factor)


@pytest.mark.parametrize(("related", "kinship", "shared"), SMALL.values(), ids=SMALL)
def test_values_and_risks_match_brute_force(related, kinship, shared):
    grid = Grid(related, kinship, shared)
    for i, (events, hazard) in enumerate(histories(len(kinship), len(related), 6)):
        if i == 4:  # a counselee at birth
            events[:, 0] = hazard[:, 0] = 0
        log_mass = grid.log_mass(events, hazard)
        value = run(events, hazard, kinship, shared, [related])[0]
        assert value == pytest.approx(logsumexp(log_mass), abs=0.005)
        targets = np.array([len(related) - 1, 0])
        factor, mass = points(events, hazard, kinship, shared, [related], targets)
        for t, member in enumerate(targets):
            exact = risks(grid.factor[:, member], np.exp(log_mass))
            assert risks(factor[0, t], mass[0, t]) == pytest.approx(exact, abs=0.001)


@pytest.mark.parametrize(("size", "kinship", "shared"), [(12, 4, 0), (8, 2, 2), (60, 1, 0.3)])
def test_sibships_match_nested_quadrature(size, kinship, shared):
    """Given what they have in common, siblings are independent."""
    z = np.linspace(-8, 8, 161)
    weight = norm.pdf(z) * (z[1] - z[0])
    w = np.add.outer((kinship / 2 + shared) ** 0.5 * z, (kinship / 2) ** 0.5 * z)
    for events, hazard in histories(1, size, 9):
        own = np.exp(events.T[..., None] * w - hazard.T[..., None] * np.exp(w)) * weight
        mass = (own[0] * (weight * own[1:].sum(axis=2).prod(axis=0))[:, None]).ravel()
        family = events, hazard, cov(kinship), cov(shared), [siblings(size)]
        assert run(*family)[0] == pytest.approx(np.log(mass.sum()), abs=0.005)
        factor, masses = points(*family, [0])
        exact = risks(np.exp(w).reshape(1, -1), mass)
        assert risks(factor[0, 0], masses[0, 0]) == pytest.approx(exact, abs=0.001)


@pytest.mark.parametrize("shared", [cov(4), cov(1, 0.5), cov(4, -0.3), siblings(3)])
def test_without_kinship_it_is_the_shared_frailty(shared):
    chol, rule = np.linalg.cholesky(shared), accurate_rule(len(shared), 2.0)
    for events, hazard in histories(len(shared), 4, 9):
        d, h = events.sum(axis=1, keepdims=True), hazard.sum(axis=1, keepdims=True)
        exact = integrate_families(d, h, chol, rule, np.ones(1), False)[0]
        family = events, hazard, 0 * shared, shared, [COUSINS]
        assert run(*family)[0] == pytest.approx(exact, abs=0.005)
        factor, mass = place_nodes(d, h[None], chol[None], rule.nodes(), rule.log_weight)
        found = points(*family, [2])
        assert risks(found.factor[0, 0], found.mass[0, 0]) == pytest.approx(
            risks(factor[0, 0], mass[0, 0]), abs=0.001
        )


def test_risks_survive_nodes_with_a_vast_hazard():
    """With a wide frailty and little data, the furthest nodes have an e^w of over 1e15."""
    events, hazard, rule = np.zeros((1, 3)), np.full((1, 1, 3), 1e-5), accurate_rule(1, 5.0)
    nodes = rule.nodes(), rule.log_weight
    exact = place_nodes(events[:, :1].copy(), 3 * hazard[..., :1], cov(5)[None], *nodes)
    found = marginal_points(
        events, hazard, cov(0)[None], cov(25)[None], kinships([TRIO]), [0], *nodes
    )
    assert risks(found[0][0, 0], found[1][0, 0]) == pytest.approx(
        risks(exact[0][0, 0], exact[1][0, 0]), abs=0.001
    )


@pytest.fixture(scope="module")
def cohort():
    """Enough families for several batches, with one larger than a batch and one that is empty."""
    rng = np.random.default_rng(1)
    matrices = [siblings(2), TRIO, COUSINS, siblings(1), siblings(7)] * 20
    matrices += [siblings(0), siblings(150), TRIO]
    hazard = rng.exponential(0.2, (2, sum(map(len, matrices))))
    hazard[1, ::5] = 0
    return 1.0 * (rng.random(hazard.shape) < hazard), hazard, matrices


def test_gradients_match_finite_differences_of_plain_ep(cohort):
    """In units of the SD of the weighted sum's slope, which its terms' spread estimates."""
    events, hazard, matrices = cohort
    rng, point = np.random.default_rng(2), [hazard, cov(1.5, 0.5), cov(0.5, -0.2)]
    weight = rng.uniform(0, 2, len(matrices))
    _, multiplier, *by_cov = run(events, *point, matrices, weight)
    turns = [np.diag([1.0, 0]), np.diag([0, 1.0]), 1 - np.eye(2)]
    moves = [(0, hazard), (0, hazard * rng.normal(size=hazard.shape))]
    for which, move in moves + [(which, turn) for which in (1, 2) for turn in turns]:
        ends = [list(point), list(point)]
        ends[0][which], ends[1][which] = point[which] + 1e-4 * move, point[which] - 1e-4 * move
        up, down = (run(events, *end, matrices, corrected=False)[0] for end in ends)
        slopes = weight * (up - down) / 2e-4
        found = np.sum([-multiplier, *by_cov][which] * move)
        assert found == pytest.approx(slopes.sum(), abs=0.002 * np.linalg.norm(slopes))
    assert all(np.array_equal(g, g.T) for g in by_cov)


def test_the_gradient_does_not_jump_with_the_number_of_sweeps():
    events, hazard = next(histories(2, 4, 1))
    variances = np.linspace(0.01, 4, 4001)
    slopes = [run(events, hazard, cov(v, 0.6), cov(0, 0), [COUSINS])[2][0, 0] for v in variances]
    assert np.abs(np.diff(slopes, 2)).max() < 0.02 * np.abs(np.diff(slopes)).max()


def test_a_family_does_not_depend_on_the_others(cohort):
    events, hazard, matrices = cohort
    covs, first = (cov(2, 0.5), cov(1, 0.1)), kinships(matrices).first
    values = run(events, hazard, *covs, matrices)[0]
    assert np.array_equal(values, run(events, hazard, *covs, matrices)[0])
    chosen = [102, 0, 54, 101, 54]
    together = points(events, hazard, *covs, matrices, first[chosen] + 1)
    for t, f in enumerate(chosen):
        alone = [a[:, first[f] : first[f + 1]].copy() for a in (events, hazard)]
        assert run(*alone, *covs, [matrices[f]])[0] == pytest.approx(values[f], abs=1e-8)
        mass = points(*alone, *covs, [matrices[f]], [1]).mass
        assert mass[0, 0] == pytest.approx(together.mass[0, t], abs=1e-8)
    assert values[100] == 0


def test_draws_are_separate():
    (events, first), (_, second) = histories(2, 4, 2)
    rule, covs = accurate_rule(2, 2.0), np.array([cov(1, 0.3), cov(3, -0.5)])
    hazard, families = np.array([first, second]), kinships([COUSINS])
    both = marginal_points(
        events, hazard, covs, covs / 3, families, [1], rule.nodes(), rule.log_weight
    )
    alone = points(events, second, covs[1], covs[1] / 3, [COUSINS], [1])
    assert both.factor[1] == pytest.approx(alone.factor[0])
    assert both.mass[1] == pytest.approx(alone.mass[0])


def test_people_with_no_hazard_change_nothing():
    events, hazard = np.array([[1.0, 0, 0, 0]]), np.array([[0.3, 0, 0.5, 0]])
    full = run(events, hazard, cov(2), cov(1), [COUSINS])
    less = run(events[:, ::2].copy(), hazard[:, ::2].copy(), cov(2), cov(1), [COUSINS[::2, ::2]])
    assert full[0] == less[0]
    assert np.array_equal(full[1][:, ::2], less[1])
    assert full[2:] == less[2:]
    # An event with no hazard only tilts the normal.
    assert run(events, 0 * hazard, cov(2), cov(1), [COUSINS])[0] == pytest.approx(1.5, abs=1e-6)


def test_closer_relatives_count_for_more():
    related, found = np.eye(5), []
    related[:4, :4] = COUSINS
    for affected in range(1, 5):  # a sister, an aunt, a cousin and a spouse
        events = np.eye(5)[[affected]]
        factor, mass = points(events, 0.1 * events, cov(2), cov(0), [related], [0])
        found.append(risks(factor[0, 0], mass[0, 0])[1])
    factor, mass = points(0 * events, 0 * events, cov(2), cov(0), [related], [0])
    assert found == sorted(found, reverse=True)
    assert found[-1] == pytest.approx(risks(factor[0, 0], mass[0, 0])[1], abs=1e-9)


@pytest.mark.parametrize("wild", [np.nan, np.inf, -1.0])
def test_a_failure_is_nan_and_stays_in_its_family(wild):
    events, hazard = np.zeros((1, 6)), np.array([[wild, 1, 1, 1, 1, 1]])
    family = events, hazard, cov(1), cov(1), [TRIO, TRIO]
    assert np.isnan(run(*family)[0]).tolist() == [True, False]
    assert np.isnan(points(*family, [1, 4]).factor).all(axis=(0, 2, 3)).tolist() == [True, False]
    for variance in (wild, 2 * MAX_VARIANCE):
        assert np.isnan(run(events, events + 1, cov(variance), cov(0), [TRIO, TRIO])[0]).all()


def test_wild_parameters_never_give_too_high_a_value():
    rng = np.random.default_rng(3)
    for _ in range(2000):
        events = rng.binomial(1, 0.3, (2, 4)).astype(float)
        hazard = np.exp(rng.normal(size=(2, 4)) + rng.normal() * rng.choice([3, 30, 150]))
        covs = [cov(np.exp(rng.uniform(-40, 6)), np.tanh(rng.normal(0, 3))) for _ in range(2)]
        value = run(events, hazard, *covs, [COUSINS])[0][0]
        assert not value > -np.sum(events * (np.log(hazard) + 1)) + 0.005  # the integrand's peak


def test_arrays_that_do_not_fit_are_refused():
    events, hazard = next(histories(1, 3, 1))
    for matrices, targets in [([TRIO], [3]), ([TRIO], [-1]), ([COUSINS], [0])]:
        with pytest.raises(ValueError, match="don't fit"):
            points(events, hazard, cov(1), cov(0), matrices, targets)
    with pytest.raises(ValueError, match="don't fit"):
        run(events, hazard, cov(1), cov(0), [COUSINS])
    with pytest.raises(ValueError, match="square"):
        kinships([TRIO[:2]])


@pytest.mark.parametrize("name", ["twins, both frailties", "trio, causes as one", "no frailty"])
def test_importance_sampling_matches_brute_force(name):
    related, kinship, shared = SMALL[name]
    grid, prior = (
        Grid(related, kinship, shared),
        np.kron(related, kinship) + np.kron(1 + 0 * related, shared),
    )
    for events, hazard in histories(2, len(related), 3):
        hazard[1, 0] = events[1, 0] = 0
        tau, pull = sites(events, hazard, kinship, shared, kinships([related]))
        runs = []
        for stream in range(32):
            w, log_mass = propose(
                tau.ravel(), pull.ravel(), prior, quasi_normals(tau.size, 1024, stream)
            )
            runs.append(
                np.exp(log_mass + events.T.ravel() @ w - hazard.T.ravel() @ np.exp(w)).mean()
            )
        error = np.std(runs) / np.mean(runs) / 32**0.5
        assert error < 0.005 / 4
        assert np.log(np.mean(runs)) == pytest.approx(
            logsumexp(grid.log_mass(events, hazard)), abs=4 * error + 1e-8
        )
