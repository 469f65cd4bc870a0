"""The expressions inside a formula, such as ``log(dose + 1)`` or ``bs(age, df=4)``.

They are checked against an allow-list and then interpreted node by node. Nothing is handed to
``eval``, so a formula from a stranger's saved fit can't run code.
"""

import ast
import warnings
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayescr.data.bases import BASES, basis
from bayescr.data.labels import Label, factorise, key, plain, positions
from bayescr.data.syntax import write
from bayescr.errors import DataError, check_choice, listing, warn


def _test(function: Callable[..., Any], settles: bool | None = None) -> Callable[..., Any]:
    """A test that gives 0 or 1, or NaN where an operand is NaN and no other `settles` it."""

    def test(*operands: Any) -> Any:
        operands = np.broadcast_arrays(*operands)
        unknown = np.isnan(operands)
        settled = (~unknown & (np.not_equal(operands, 0) == settles)).any(axis=0)
        return np.where(unknown.any(axis=0) & ~settled, np.nan, function(*operands))

    return test


_TESTS: dict[type, Callable[..., Any]] = {
    ast.BitAnd: _test(np.logical_and, settles=False),
    ast.BitOr: _test(np.logical_or, settles=True),
    ast.Not: _test(np.logical_not),
    ast.Lt: _test(np.less),
    ast.LtE: _test(np.less_equal),
    ast.Gt: _test(np.greater),
    ast.GtE: _test(np.greater_equal),
    ast.Eq: _test(np.equal),
    ast.NotEq: _test(np.not_equal),
}
_OPERATORS: dict[type, Callable[..., Any]] = _TESTS | {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}
_REFERENCE = {"contr.treatment": ["base"], "Treatment": ["reference"]}
_PARAMETERS = {
    **{name: ["x"] for name in ("I", "abs", "exp", "log2", "log10", "log1p", "sqrt")},
    "log": ["x", "base"],
    "minimum": ["x1", "x2"],
    "maximum": ["x1", "x2"],
    **_REFERENCE,
}
FUNCTIONS = ("C", *BASES, *_PARAMETERS, "c")


class Labels(NamedTuple):
    """A categorical value. Its levels are settled by the design."""

    values: Any  # (row,) a pandas Series
    reference: Label | None = None
    levels: list[Label] | None = None


class Expression:
    """One factor of a formula."""

    def __init__(self, node: ast.expr) -> None:
        self._tree = node.elts[0] if isinstance(node, ast.Set) else node
        self.text = node.id.strip("`") if isinstance(node, ast.Name) else write(self._tree)
        self.columns: list[str] = []
        self._check(self._tree)
        if not self.columns:
            raise DataError(f"The formula's term {self.text!r} names no column.")

    def _refusal(self, what: str) -> DataError:
        return DataError(
            f"The formula's term {self.text!r} uses {what}, which is not allowed. A term "
            f"may use columns, arithmetic, comparisons and these: {', '.join(FUNCTIONS)}."
        )

    def _check(self, node: ast.expr) -> None:
        children: list[ast.expr] = []
        match node:
            case ast.Name(name):
                self.columns.append(name.strip("`"))
            case ast.Constant():
                pass
            case ast.List(elts=children) | ast.Tuple(elts=children):
                pass
            case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
                children = [left, right]
            case ast.Compare(left, _, [right]):
                children = [left, right]
            case ast.UnaryOp(_, operand):
                children = [operand]
            case ast.Call(ast.Name(name), arguments, keywords) if not any(
                str(keyword.arg).startswith("_") for keyword in keywords
            ):
                if name.removeprefix("np.") not in FUNCTIONS:
                    raise self._refusal(f"the function {name!r}")
                children = [*arguments, *(keyword.value for keyword in keywords)]
            case _:
                raise self._refusal("this syntax")
        for child in children:
            self._check(child)

    def is_logical(self, flags: set[str]) -> bool:
        """Whether the value is true or false, given the columns that are."""
        node = self._tree
        while isinstance(node, ast.Call) and write(node.func) == "I" and node.args:
            node = node.args[0]
        if isinstance(node, ast.Name):
            return self.columns[0] in flags
        return isinstance(node, ast.Compare) or type(getattr(node, "op", None)) in _TESTS

    def evaluate(self, values: Mapping[str, Any], state: dict[str, Any], learning: bool) -> Any:
        """`Labels`, or numbers as (row,) or (row, column).

        When `learning`, the empty `state` is filled and the data are checked against the term.
        """
        run = _Evaluation(self, values, state, learning)
        try:
            with np.errstate(all="ignore"), warnings.catch_warnings():
                warnings.simplefilter("ignore", RuntimeWarning)
                result = run.value(self._tree)
                result = result if isinstance(result, Labels) else run.numbers(result)
        except DataError:
            raise
        except Exception as error:  # the bases raise many kinds
            raise DataError(f"The term {self.text!r} can't be computed: {error}") from error
        for doubt in run.doubts:
            if isinstance(result, np.ndarray) and not np.ptp(result):
                raise DataError(f"The term {self.text!r} is constant: it {doubt}")
            warn(f"The term {self.text!r} {doubt}")
        return result


class _Evaluation:
    """An expression at work on one frame's columns."""

    def __init__(
        self, term: Expression, values: Mapping[str, Any], state: dict[str, Any], learning: bool
    ) -> None:
        self.term, self.values, self.state, self.learning = term, values, state, learning
        self.doubts: list[str] = []

    def _error(self, what: str) -> DataError:
        return DataError(f"The term {self.term.text!r} {what}")

    def numbers(self, value: Any) -> Any:
        if isinstance(value, Labels | str):
            raise self._error(
                "needs numbers, but got text or categories. Check the types of "
                f"{listing(self.term.columns)}."
            )
        if isinstance(value, list):
            if len(value) != 1:
                raise self._error("has a list in place of one value. To match any, use %in%.")
            return self.numbers(value[0])
        return np.asarray(value, dtype=float)

    def _apply(self, function: Callable[..., Any], *operands: Any) -> Any:
        """Work row by row, even where one operand has several columns."""
        result = function(*(self.numbers(operand).T for operand in operands)).T
        return result if result.ndim else plain(result[()])

    def _constants(self, values: list[Any]) -> list[Any]:
        if any(isinstance(value, Labels | np.ndarray) for value in values):
            raise self._error("has a column in place of a fixed value. Put text in quotes.")
        return values

    def value(self, node: ast.expr) -> Any:
        match node:
            case ast.Constant(constant):
                return constant
            case ast.List(items) | ast.Tuple(items):
                return self._constants([self.value(item) for item in items])
            case ast.Compare(left, [test], [right]):
                return self._compare(node, test, self.value(left), self.value(right))
            case ast.BinOp(left, op, right):
                return self._apply(_OPERATORS[type(op)], self.value(left), self.value(right))
            case ast.UnaryOp(sign, operand):
                return self._apply(_OPERATORS[type(sign)], self.value(operand))
            case ast.Call(ast.Name(name), arguments, keywords):
                options = {str(keyword.arg): self.value(keyword.value) for keyword in keywords}
                given = [self.value(item) for item in arguments]
                return self._call(node, name.removeprefix("np."), given, options)
        return self.values[write(node).strip("`")]

    def _compare(self, node: ast.expr, op: ast.cmpop, left: Any, right: Any) -> Any:
        if isinstance(op, ast.In):
            wanted = self._constants(right if isinstance(right, list) else [right])
            return np.max([self._compare(node, ast.Eq(), left, one) for one in wanted], axis=0)
        sides = [left, right]
        if not any(isinstance(side, Labels | str) for side in sides):
            return self._apply(_OPERATORS[type(op)], left, right)
        if not isinstance(op, ast.Eq | ast.NotEq):
            return self._apply(_OPERATORS[type(op)], *self._ranks(node, sides))
        if not any(isinstance(side, Labels) for side in sides):
            try:
                float(left if isinstance(left, str) else right)
            except ValueError:
                self.numbers("text")  # no number is ever equal to a word
        first, second = map(self._keys, sides)
        if isinstance(left, Labels) and isinstance(right, Labels | np.ndarray):
            if self.learning:
                self.state[write(node)] = {"by_row": True}
            elif write(node) not in self.state:  # its coefficients belong to that reading
                warn(f"This saved fit took {write(node)} to be the same in every row. Refit it.")
                return np.full(first.size, isinstance(op, ast.NotEq), float)
        if self.learning:
            self._doubt_labels(*(self._known(side) for side in sides))
        return np.asarray((first == second) == isinstance(op, ast.Eq), float)

    def _labels(self, value: Any) -> "pd.Series[Any]":
        if isinstance(value, Labels | str):
            return value.values if isinstance(value, Labels) else pd.Series([value])
        if not np.isfinite(numbers := np.atleast_1d(self.numbers(value))).all():
            raise self._error("is not a finite number in every row, so it can't be a label.")
        return pd.Series(numbers)

    def _keys(self, value: Any) -> Any:
        codes, levels = factorise(self._labels(value))
        return np.array([key(level) for level in levels], object)[codes]

    def _known(self, value: Any) -> set[str]:
        labels = self._labels(value)
        return set(map(key, getattr(labels.dtype, "categories", labels.unique())))

    def _doubt_labels(self, first: set[str], second: set[str]) -> None:
        """Labels that never match, or only nearly, are usually misspelt."""
        folded = [{k.strip().casefold() for k in one} for one in (first - second, second - first)]
        if not first & second or folded[0] & folded[1]:
            self.doubts.append(
                f"compares {listing(sorted(first), 10)} with {listing(sorted(second), 10)}, which "
                "don't match. Check their spelling."
            )

    def _ranks(self, node: ast.expr, sides: list[Any]) -> list[Any]:
        """Both sides as positions among ordered categories, which are kept for prediction."""
        if self.learning:
            kinds = [side.values.dtype for side in sides if isinstance(side, Labels)]
            if not kinds or not all(getattr(k, "ordered", False) and k == kinds[0] for k in kinds):
                raise self._error(
                    "needs numbers, or categories with one order. Use == or %in%, or convert "
                    f"{listing(self.term.columns)} with pd.Categorical(..., ordered=True)."
                )
            self.state[write(node)] = {"order": [plain(level) for level in kinds[0].categories]}
        order, ranks = self.state[write(node)]["order"], []
        for codes, levels in (factorise(self._labels(side)) for side in sides):
            for level in levels:
                check_choice(f"level in {self.term.text}:", key(level), map(key, order))
            ranks.append(positions(levels, order)[codes])
        return ranks

    def _call(self, node: ast.expr, name: str, given: list[Any], options: dict[str, Any]) -> Any:
        if name == "c":
            return self._constants([*given, *options.values()])
        if name == "C" or name in BASES:
            if not given and "x" not in options:
                raise self._error(f"needs a column as the first argument of {name}.")
            x, *rest = given or [options.pop("x")]
            self._constants([*rest, *options.values()])
            if name == "C":
                if len(rest) > 1 or options.keys() - {"reference", "levels"}:
                    raise self._error("can give C only a column, a reference= and levels=.")
                return self._categorical(x, *rest, **options)
            if (x := self.numbers(x)).ndim == 1:
                state = self.state.setdefault(write(node), {})
                return basis(name, self.term.text, x, rest, options, state)
            if self.learning:
                raise self._error(f"must give {name} a single column.")
            return x
        free = _PARAMETERS[name][: 1 if name == "log" and len(given) + len(options) < 2 else None]
        if len(given) + len(options) != len(free):
            raise DataError(f"In the term {self.term.text!r}, {name} takes {listing(free)}.")
        known = ["base", "reference"] if name in _REFERENCE else free
        for keyword in options if self.learning else ():
            check_choice(f"keyword in {self.term.text}:", keyword, known)
        rest = [*given, *(value for keyword, value in options.items() if keyword not in free)]
        arguments = [options[keyword] if keyword in options else rest.pop(0) for keyword in free]
        if name == "I" or name in _REFERENCE:
            return arguments[0]
        if name == "log" and len(arguments) == 2:
            return self._apply(lambda x, base: np.log(x) / np.log(base), *arguments)
        return self._apply(getattr(np, name), *arguments)

    def _categorical(self, x: Any, reference: Any = None, *, levels: Any = None) -> Labels:
        """``C(x)``, ``C(x, "WW")`` or ``C(x, levels=[...])``."""
        if not isinstance(x, Labels | np.ndarray):
            raise self._error("needs a column as the first argument of C.")
        if not isinstance(levels, list | None):
            raise self._error("needs a list as its levels, such as levels=['a', 'b'].")
        return Labels(
            self._labels(x),
            None if reference is None else plain(reference),
            None if levels is None else [plain(level) for level in levels],
        )
