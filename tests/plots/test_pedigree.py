"""The drawing is true to the links, and nothing in it overlaps."""

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import bayescr as bcr
from bayescr.plots.pedigree_layout import lay_out
from tests.data.test_pedigree import COUSINS, PEDIGREE, links

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(autouse=True)
def _figures():
    mpl.use("agg")
    yield
    plt.close("all")


def tangle(seed):
    """Anyone may have children with anyone, and some have an unknown parent or a twin."""
    rng, rows = np.random.default_rng(seed), [(1, 0, 0, "M", 0), (2, 0, 0, "F", 0)]
    while len(rows) < 25:
        father, mother = (rng.choice([0, *(r[0] for r in rows if r[3] == s)]) for s in "MF")
        sex, first, count = rng.choice(["M", "F"]), len(rows) + 1, rng.choice([1, 1, 1, 1, 2, 3])
        rows += [(first + at, father, mother, sex, first * (count > 1)) for at in range(count)]
    frame = pd.DataFrame(rows, columns=["id", "father", "mother", "sex", "twin"])
    return frame.assign(family=1, note=["W" * rng.integers(1, 20) for _ in rows])


def marks(ax, gid):
    return [artist for artist in ax.get_children() if artist.get_gid() == gid]


@pytest.mark.parametrize("seed", range(30))
def test_the_layout_is_true_to_the_links(seed):
    found = links(tangle(seed), quiet=True)
    person, row, x, couples, born_to = lay_out(found)
    born = np.flatnonzero(found.father >= 0)
    parents = couples[born_to[born]]
    assert np.array_equal(person[parents].T, [found.father[born], found.mother[born]])
    assert (row[born] - 1 == row[parents].T).all()
    for a, b in couples:
        assert not ((row == row[a]) & ((x - x[a]) * (x - x[b]) < 0)).any()


@pytest.mark.parametrize("seed", range(10))
def test_nothing_overlaps_or_leaves_the_figure(seed):
    data = bcr.simulate.pedigrees(1, twins=0.3, cousin_marriages=0.5, random_seed=seed)
    data = tangle(seed) if seed % 2 else data.assign(note=data["age"])
    ax = plt.subplots(figsize=(9, 7))[1] if seed > 6 else None
    ax = bcr.plot_pedigree(data.assign(p=0.5), PEDIGREE, labels=["id", "note"], shade="p", ax=ax)
    ax.figure.canvas.draw()
    shown = [*marks(ax, "person"), *(text for text in ax.texts if text.get_visible())]
    boxes = [artist.get_window_extent() for artist in shown]
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)
    if seed <= 6:
        assert len(boxes) >= 2 * len(data)
        for box in [*boxes, ax.get_legend().get_window_extent()]:
            assert ax.figure.bbox.count_contains(box.corners()) == 4


def test_marks_and_shading_follow_the_rows():
    data = COUSINS.assign(ill=[1, None] + [0] * 8, last=[0] * 9 + [1]).set_axis(list("abcdefghij"))
    table = pd.DataFrame({"row": data.index, "gene": "$a$", "mean": np.arange(10) / 10})[::-1]
    table = pd.concat([table, table.assign(gene="b", mean=0)])
    options = {"affected": "ill", "dead": "ill", "proband": "last", "shade": table}
    ax = bcr.plot_pedigree(data, PEDIGREE, gene="$a$", **options)
    expected = [f"{at + 1}\n{at}0%".replace("00%", "0%") for at in range(10)]
    assert [text.get_text() for text in ax.texts] == [*expected[:2], "?", *expected[2:]]
    assert [len(marks(ax, gid)) for gid in ("person", "dead", "proband")] == [10, 1, 1]
    circles = [isinstance(one, mpl.patches.Circle) for one in marks(ax, "person")]
    assert circles == (data["sex"] == "F").tolist()
    assert ax.get_legend().get_texts()[1].get_text() == r"P(\$a\$) = 0%"
    with pytest.raises(bcr.DataError, match="Pick one with gene="):
        bcr.plot_pedigree(data, PEDIGREE, **options)


def test_one_person_and_the_limits():
    assert len(marks(bcr.plot_pedigree(COUSINS[:1], PEDIGREE), "person")) == 1
    with pytest.raises(bcr.DataError, match="'a', 'b' with family="):
        bcr.plot_pedigree(pd.concat([COUSINS, COUSINS.assign(family="b")]), PEDIGREE)
    with pytest.raises(bcr.DataError, match="limit for a drawing is 500"):
        bcr.plot_pedigree(pd.DataFrame({"f": 1, "id": range(501)}), bcr.Pedigree("f", "id"))
