"""Counting ordered pairs without listing them."""

import numpy as np

from bayescr.numerics.arrays import Floats, Ints
from bayescr.numerics.jit import kernel


@kernel
def weight_below(rank: Ints, weight: Floats, taken: Ints, query: Ints, ranks: int) -> Floats:
    """For each query, the weight of the first `taken` items with a lower rank; ties count half.

    `taken` must not decrease. A Fenwick tree makes this O((items + queries) log ranks).
    """
    tree, own, out = np.zeros(ranks + 1), np.zeros(ranks), np.empty(query.size)
    item = 0
    for q in range(query.size):
        while item < taken[q]:
            own[rank[item]] += weight[item]
            node = rank[item] + 1
            while node <= ranks:
                tree[node] += weight[item]
                node += node & -node
            item += 1
        total, node = own[query[q]] / 2, query[q]
        while node > 0:
            total += tree[node]
            node -= node & -node
        out[q] = total
    return out
