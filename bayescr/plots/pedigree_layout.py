"""Where each person of a pedigree stands: generations in rows, and partners side by side."""

import itertools
from typing import NamedTuple

import numpy as np
from scipy import optimize

from bayescr.data.pedigree import Links
from bayescr.numerics.arrays import Floats, Ints

_TRIES, _SWEEPS = 30, 4


class Layout(NamedTuple):
    """A symbol for each person, then more for those who can't stand beside a partner."""

    person: Ints  # (symbol,)
    row: Ints  # (symbol,) 0 at the top
    x: Floats  # (symbol,) at least 1 apart within a row
    couples: Ints  # (couple, 2) neighbouring symbols
    born_to: Ints  # (symbol,) a couple, or -1


def _rows(links: Links) -> tuple[Layout, list[list[int]]]:
    """All but x, and the chains of partners and twins that must stay together."""
    size = links.father.size
    pairs, born_to = np.unique(np.c_[links.father, links.mother], axis=0, return_inverse=True)
    couples, born_to = pairs[1:], born_to.ravel() - 1  # the first pair is the founders'
    person, chain = list(range(size)), {at: [at] for at in range(size)}
    # A part is a set of people whose rows are fixed against each other.
    part, row = np.where(born_to < 0, links.twin, size + born_to), np.zeros(size, int)

    def join(a: int, b: int) -> None:
        left, right = chain[a], chain[b]
        both = left[:: 1 if left[-1] == a else -1] + right[:: 1 if right[0] == b else -1]
        chain.update(dict.fromkeys(both, both))

    for at in np.flatnonzero(links.twin != np.arange(size)).tolist():
        join(chain[links.twin[at]][-1], at)
    child = [int(np.argmax(born_to == couple)) for couple in range(len(couples))]
    anchor = list(range(size))
    for couple in np.argsort(links.generation[child], kind="stable"):
        for side, at in enumerate(couples[couple].tolist()):
            if part[at] != part[child[couple]]:
                moved = part == part[at]
                row[moved] += row[child[couple]] - 1 - row[at]
                part[moved] = part[child[couple]]
            free = at in (chain[at][0], chain[at][-1]) and row[at] == row[child[couple]] - 1
            if not free or (side and couples[couple, 0] in chain[at]):
                couples[couple, side], chain[len(person)] = len(person), [len(person)]
                person.append(at)
                anchor.append(child[couple])
        join(*couples[couple].tolist())
    for one in np.unique(part):
        row[part == one] -= row[part == one].min()
    row = row[anchor] - (np.arange(len(person)) >= size)
    born_to = np.pad(born_to, (0, len(person) - size), constant_values=-1)
    layout = Layout(np.array(person), row - row.min(), np.zeros(row.size), couples, born_to)
    return layout, [one for at, one in chain.items() if at == min(one)]


def _sweep(layout: Layout, chains: list[list[int]], down: bool) -> None:
    """Sort and turn one row's chains, to stand near their parents or else their children."""
    _, _, x, couples, born_to = layout
    born, wish = born_to >= 0, np.full(x.size, np.nan)
    if down:
        wish[born] = x[couples[born_to[born]]].mean(axis=1)
    else:
        middle = np.bincount(born_to[born], x[born]) / np.bincount(born_to[born])
        count = np.bincount(couples.ravel(), minlength=x.size)
        np.divide(
            np.bincount(couples.ravel(), middle.repeat(2), x.size), count, wish, where=count > 0
        )
    wishes, now, keys = wish.tolist(), x.tolist(), {}
    for chain in chains:
        some = [wishes[at] for at in chain if wishes[at] == wishes[at]] or [now[chain[0]]]
        if some[0] > some[-1]:
            chain.reverse()
        keys[chain[0]] = sum(some) / len(some), now[chain[0]]
    chains.sort(key=lambda chain: keys[chain[0]])
    order = list(itertools.chain(*chains))
    aim, steps = [keys[chain[0]][0] for chain in chains for _ in chain], np.arange(len(order))
    x[order] = optimize.isotonic_regression(aim - steps).x + steps


def _crossings(layout: Layout) -> int:
    born = np.flatnonzero(layout.born_to >= 0)
    row, low = layout.row[born], layout.x[born]
    high = layout.x[layout.couples[layout.born_to[born], 0]]
    return int(((row[:, None] == row) & (low[:, None] < low) & (high[:, None] > high)).sum())


def _spread(layout: Layout) -> Floats:
    """Keeping the order, centre parents over children, with partners and siblings close."""
    _, row, x, couples, born_to = layout
    left = ((row[:, None] == row) & (x[:, None] >= x)).astype(float)  # x is left @ (1 + gaps)
    aims = [0.01 * np.eye(x.size)]
    for couple, (a, b) in enumerate(left[couples]):
        children = np.flatnonzero(born_to == couple)
        first, last = left[children[np.argsort(x[children])[[0, -1]]]]
        aims.append(np.array([20 * (a + b - first - last), 0.6 * (a - b), 0.2 * (last - first)]))
    matrix = np.vstack(aims)
    gaps = optimize.nnls(matrix, -matrix.sum(axis=1), maxiter=30 * x.size)[0]
    return np.asarray(left @ (1 + gaps))


def lay_out(links: Links) -> Layout:
    """Lay out one family, with as few lines crossing as some seeded tries can find."""
    layout, chains = _rows(links)
    rows = [[c for c in chains if layout.row[c[0]] == row] for row in np.unique(layout.row)]
    rng, fewest, best = np.random.default_rng(0), np.inf, layout
    for attempt, sweep in itertools.product(range(_TRIES), range(_SWEEPS)):
        if not sweep:
            layout.x[:] = rng.permutation(layout.x.size) if attempt else np.arange(layout.x.size)
        for chains in rows[::-1] if sweep else []:
            _sweep(layout, chains, down=False)
        for chains in rows:
            _sweep(layout, chains, down=True)
        if (crossings := _crossings(layout)) < fewest:
            fewest, best = crossings, layout._replace(x=layout.x.copy())
        if not fewest:
            break
    return best._replace(x=_spread(best))
