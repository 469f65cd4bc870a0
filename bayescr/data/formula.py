"""Parsing a formula's right-hand side into terms."""

import functools
from typing import Any, NamedTuple

from bayescr.data.expression import Expression
from bayescr.errors import DataError

MAX_TERMS = 500
_MAX_LENGTH = 10_000


class Formula(NamedTuple):
    """A checked formula, less its intercept: the baseline hazard takes that place."""

    factors: list[Expression]
    terms: list[list[int]]  # each the product of these factors

    @property
    def columns(self) -> list[str]:
        """The columns that the formula reads."""
        return list(dict.fromkeys(name for factor in self.factors for name in factor.columns))


def _size(node: Any) -> float:
    """A bound on the terms that a syntax tree expands to, found without expanding it."""
    if not hasattr(node, "operator"):
        return 1.0
    sizes = [_size(argument) for argument in node.args]
    if node.operator.symbol in ("**", "^"):
        return float(
            min(sizes[0], 1e6) ** min(float(str(node.args[1])), 30) + int(str(node.args[1]))
        )
    if node.operator.symbol == "*":
        return sizes[0] * sizes[1] + sum(sizes)
    return sizes[0] * sizes[1] if node.operator.symbol == ":" else sum(sizes)


@functools.lru_cache(maxsize=256)
def parse(text: str) -> Formula:
    """Parse and check a formula, without computing anything."""
    import formulaic
    from formulaic.parser import DefaultFormulaParser

    if len(text) > _MAX_LENGTH:
        raise DataError(f"The formula has {len(text):,} characters; the limit is {_MAX_LENGTH:,}.")
    try:
        too_many = _size(DefaultFormulaParser().get_ast(text)) > 100 * MAX_TERMS
        parsed = None if too_many else formulaic.Formula(text, _ordering="none")
    except Exception as error:  # the parser raises many kinds
        reason = str(error).partition("\n")[0]
        raise DataError(
            f"The formula {text!r} can't be read: {reason} Join terms with +, and put backticks "
            "around a name with spaces or symbols."
        ) from None
    if parsed is None or len(parsed) > MAX_TERMS + 1:
        raise DataError(f"The formula has over {MAX_TERMS} terms. Use fewer interactions.")
    if not isinstance(parsed, formulaic.SimpleFormula):
        raise DataError(
            f"Give only the right-hand side of the formula, such as 'age + sex', not {text!r}. "
            "The outcome, frailty and strata have arguments of their own."
        )
    factors: dict[str, Expression] = {}
    terms = []
    for term in parsed:
        if str(term) == "1":
            continue
        for factor in term.factors:
            is_column = factor.eval_method.value == "lookup"
            factors.setdefault(factor.expr, Expression(factor.expr, is_column))
        terms.append([list(factors).index(factor.expr) for factor in term.factors])
    return Formula(list(factors.values()), terms)
