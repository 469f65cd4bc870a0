"""Genotypes under Mendel's law, and what tests say of them.

A *state* says which genes count, with a bit for each. A *genotype* counts each gene's copies.
"""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayescr.data import columns
from bayescr.data.labels import Label, factorise, positions
from bayescr.data.pedigree import Links
from bayescr.errors import DataError, listing, name_rows
from bayescr.numerics.arrays import Floats, Ints
from bayescr.spec.parts import Gene

_NEGLIGIBLE, _TOLERABLE = 1e-5, 1e-3  # the share of founders whose genotypes are left out


def read_tests(frame: pd.DataFrame, genes: Sequence[Gene]) -> Ints:
    """The tests as (row, gene), with -1 for none."""
    tests = np.full((len(frame), len(genes)), -1)
    for j, gene in enumerate(genes):
        done = ~columns.is_missing(values := columns.column(frame, gene.column))
        codes, seen = factorise(values[done])
        if (bad := (found := positions(seen, [0, 1])) < 0).any():
            raise DataError(
                f"Column {gene.column!r} has {listing(itertools.compress(seen, bad))} in "
                f"{name_rows(frame[done], bad[codes])}, but a test is 1, 0 or missing. BayesMendel "
                "writes 0 for untested and 2 for negative: read_pedigree converts its tables."
            )
        tests[done, j] = found[codes]
    return tests


def bits_of(state: Any, genes: int) -> Ints:
    """Each gene's own state, along a new last axis."""
    return np.asarray(state)[..., None] >> np.arange(genes) & 1


def likely_states(tests: Ints) -> tuple[Ints, Ints]:
    """Rows and states that span what the tests leave open: each untested gene in turn, or none."""
    row, gene = np.nonzero(tests < 0)
    said = (tests > 0) @ (1 << np.arange(tests.shape[1]))
    return np.append(np.arange(len(tests)), row), np.append(said, said[row] | 1 << gene)


def with_states(frame: pd.DataFrame, genes: Sequence[Gene], state: Any) -> pd.DataFrame:
    """The frame with true states in the place of the tests."""
    if not genes:
        return frame
    bits = np.broadcast_to(bits_of(state, len(genes)), (len(frame), len(genes)))
    return frame.assign(**{gene.column: bits[:, j] for j, gene in enumerate(genes)})


class Genotypes:
    """The genotypes that are summed over. Of three or more rare genes, those with few variants."""

    def __init__(self, genes: Sequence[Gene], most: int = 2) -> None:
        copies = np.array(list(itertools.product(range(3), repeat=len(genes))), int)
        q = np.array([gene.frequency for gene in genes])
        prior = np.prod(np.where(copies == 1, 2, 1) * q**copies * (1 - q) ** (2 - copies), axis=1)
        many = copies.sum(axis=1) > most
        if len(genes) > 3 and prior[many].sum() > _TOLERABLE:
            raise DataError(
                f"With over three genes, those who have over {most} variants are left out, but "
                f"they are {prior[many].sum():.1%} of people, and the limit is {_TOLERABLE:.1%}. "
                "Make the common genes ordinary covariates."
            )
        kept = ~many | (len(genes) < 3) | (len(genes) == 3 and prior[many].sum() > _NEGLIGIBLE)
        self.genes, self.copies, self.prior, self.whole = (
            genes,
            copies[kept],
            prior[kept],
            kept.all(),
        )
        self._bits = self.copies > [gene.inheritance == "recessive" for gene in genes]
        self.state: Ints = self._bits @ (1 << np.arange(len(genes)))

    def transmission(self) -> Floats:
        """The chance of each genotype, as (father, mother, child)."""
        chance = np.ones((self.prior.size,) * 3)
        for gene, copies in zip(self.genes, self.copies.T, strict=True):
            passed = copies / 2 + (1 - copies / 2) * gene.de_novo
            f, m = passed[:, None], passed[None]
            each = np.stack([(1 - f) * (1 - m), f * (1 - m) + (1 - f) * m, f * m], axis=-1)
            chance *= each[..., copies]
        return chance

    def of_tests(self, tests: Ints) -> Floats:
        """The chance of each row's tests, as (row, genotype)."""
        chance = np.ones((len(tests), self.prior.size))
        for gene, test, bit in zip(self.genes, tests.T, self._bits.T, strict=True):
            positive = np.where(bit, gene.sensitivity, 1 - gene.specificity)
            chance *= np.array([1 - positive, positive, 1 + 0 * positive])[test]
        return chance

    def by_state(self, chance: Floats) -> Floats:
        """Sum the last axis, from genotypes to states."""
        return chance @ (self.state[:, None] == np.arange(2 ** len(self.genes)))


def refuse_impossible(
    genes: Sequence[Gene], links: Links, person: Ints, tests: Ints, families: list[Label]
) -> None:
    """Refuse tests that break Mendel's law, by ruling out genotypes trio by trio."""
    child = np.flatnonzero(links.father >= 0)
    trios = links.twin[[links.father[child], links.mother[child], child]]
    for j, gene in enumerate(genes):
        genotypes, can = Genotypes([gene]), np.ones((links.twin.size, 3), bool)
        np.logical_and.at(can, links.twin[person], genotypes.of_tests(tests[:, [j]]) > 0)
        bad: Any = np.flatnonzero(~can.any(axis=1)[links.twin])
        before = -1
        while not bad.size and before != (before := can.sum()):
            father, mother, own = can[trios]
            fits = father[:, :, None, None] & mother[:, None, :, None] & own[:, None, None]
            fits &= genotypes.transmission() > 0
            bad = trios[:, ~fits.any(axis=(1, 2, 3))].T.ravel()[:3]
            for who, others in zip(trios, [(2, 3), (1, 3), (1, 2)], strict=True):
                np.logical_and.at(can, who, fits.any(axis=others))
            bad = bad if bad.size else np.flatnonzero(~can.any(axis=1)[links.twin])
        if bad.size:
            bad = bad[links.family[bad] == links.family[bad[0]]]
            raise impossible(families[links.family[bad[0]]], links.ids[bad], gene.column)


def impossible(family: Label, people: Any, *names: str) -> DataError:
    """The error for tests that no genotypes would give."""
    return DataError(
        f"In family {family!r}, the tests in {listing(names)} break Mendel's law at "
        f"{listing([one for one in people if one is not None], 8)}. Correct a test or a parent, or "
        "allow for errors and new mutations with the Gene's sensitivity, specificity or de_novo."
    )
