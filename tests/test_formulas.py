import contextlib

import formulaic
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayescr as bcr
from bayescr.data.design import Design
from tests.helpers import OUTCOME


@pytest.mark.parametrize(
    "formula",
    [
        "x * arm",
        "arm:sex",
        "(x + arm + sex)**2",
        "x + x:arm",
        "bs(x, df=5):sex",
        "poly(x, 3) + C(family)",
        "np.log(time + 1) + I(x**2) + {x > 0}",
        "C(arm, contr.treatment('c')) + cr(x, df=3, constraints='center')",
        "bs(x, knots=[-0.5, 0.5], degree=2)",
    ],
)
def test_design_is_formulaics_less_the_intercept(cohort, formula):
    theirs, design = formulaic.model_matrix(formula, cohort), Design.learn(formula, cohort)
    assert len(design.names) == theirs.shape[1] - 1
    np.testing.assert_allclose(design.matrix(cohort), theirs[design.names].to_numpy(float))


def test_the_baseline_is_the_intercept_whatever_the_formula_says(cohort):
    assert Design.learn("0 + arm", cohort).names == ["arm[T.b]", "arm[T.c]"]


def test_text_can_be_compared(cohort):
    design = Design.learn("I(arm == 'b')", cohort)
    np.testing.assert_array_equal(design.matrix(cohort)[:, 0], cohort["arm"] == "b")


@pytest.mark.parametrize(
    "formula",
    [
        "__import__('os').system('true')",
        "open('file')",
        "x.__class__",
        "I(x.__class__)",
        "np.load('file')",
        "I([v for v in x])",
        "I((lambda: x)())",
        "I(x[0])",
        "I(f'{x}')",
        "bs(x, _state=x)",
        "I(x^2)",
    ],
)
def test_code_is_refused_with_the_allowed_functions(formula, cohort):
    with pytest.raises(bcr.DataError, match=r"bs, cr, poly|no column|can't be read"):
        bcr.CauseSpecific(OUTCOME, formula).fit(cohort)


@pytest.mark.parametrize(
    "formula",
    ["*".join(f"x{i}" for i in range(40)), "(a + b + c)**99", "bs(x, df=10**9)", "I(x + 9**9**9)"],
)
def test_a_formula_that_would_exhaust_the_machine_is_refused(formula, cohort):
    with pytest.raises(bcr.DataError):
        bcr.CauseSpecific(OUTCOME, formula).fit(cohort)


TOKENS = [
    "x",
    "arm",
    "1",
    "2",
    "'a'",
    "`",
    "C(",
    "I(",
    "bs(",
    "log(",
    "cr(",
    "poly(",
    "df=",
    "eval(",
]
SMALL = pd.DataFrame({"x": np.linspace(1, 2, 12), "arm": list("abc") * 4})


@given(st.lists(st.sampled_from([*TOKENS, *"+-*/:^|~.,(){}[] "]), max_size=9).map("".join))
def test_any_formula_gives_finite_numbers_or_a_clear_error(formula):
    with contextlib.suppress(bcr.DataError):
        assert np.isfinite(Design.learn(formula, SMALL).matrix(SMALL)).all()
