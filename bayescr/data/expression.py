"""The expressions inside a formula, such as ``log(dose + 1)`` or ``bs(age, df=4)``.

They are checked against an allow-list and then interpreted node by node. Nothing is handed to
``eval``, so a formula from a stranger's saved fit can't run code.
"""

import ast
import operator
import re
import warnings
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayescr.data.columns import Label, key, plain
from bayescr.errors import DataError, listing, warn

MAX_BASIS = 50

_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.BitAnd: np.logical_and,
    ast.BitOr: np.logical_or,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
}
_UNARY = ("abs", "exp", "log", "log2", "log10", "log1p", "sqrt")
_BINARY = ("minimum", "maximum")
_BASES = ("bs", "cr", "poly", "center", "scale")  # they learn knots or moments from the data
_REFERENCE = ("contr.treatment", "Treatment")
FUNCTIONS = ("C", "I", *_BASES, *_UNARY, *_BINARY, *_REFERENCE)


class Labels(NamedTuple):
    """A categorical value. Its levels are settled by the design."""

    values: Any  # (row,) a pandas Series
    reference: Label | None = None
    levels: list[Label] | None = None


class Expression:
    """One factor of a formula."""

    def __init__(self, text: str, is_column: bool = False) -> None:
        self.text = text
        self.columns: list[str] = []
        self._quoted: dict[str, str] = {}
        if is_column:
            self._tree: ast.expr = ast.Name(self._stand_in(text))
        else:
            source = re.sub(r"`([^`]*)`", lambda match: self._stand_in(match[1]), text)
            try:
                self._tree = ast.parse(source.strip(), mode="eval").body
            except (SyntaxError, ValueError, RecursionError):
                raise DataError(f"The formula's term {text!r} can't be read.") from None
        self._check(self._tree)
        if not self.columns:
            raise DataError(f"The formula's term {text!r} names no column.")

    def _stand_in(self, name: str) -> str:
        identifier = f"_quoted_column_{len(self._quoted)}"
        self._quoted[identifier] = name
        return identifier

    def _name(self, node: ast.expr) -> str:
        """A name, in which dots are just characters, as they are in R."""
        if isinstance(node, ast.Name):
            return self._quoted.get(node.id, node.id)
        if isinstance(node, ast.Attribute) and not node.attr.startswith("_"):
            return f"{self._name(node.value)}.{node.attr}"
        raise self._refusal("this syntax")

    def _refusal(self, what: str) -> DataError:
        hint = " Write a power as x**2." if "^" in self.text else ""
        return DataError(
            f"The formula's term {self.text!r} uses {what}, which is not allowed.{hint} A term "
            f"may use columns, arithmetic, comparisons and these: {', '.join(FUNCTIONS)}."
        )

    def _check(self, node: ast.expr) -> None:
        children: list[ast.expr]
        match node:
            case ast.Name() | ast.Attribute():
                self.columns.append(self._name(node))
                children = []
            case ast.Constant(value=int() | float() | str()):
                children = []
            case ast.List(elts=children) | ast.Tuple(elts=children):
                pass
            case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
                children = [left, right]
            case ast.Compare(left, [op], [right]) if type(op) in _OPERATORS:
                children = [left, right]
            case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
                children = [operand]
            case ast.Call(function, arguments, keywords) if all(
                keyword.arg and not keyword.arg.startswith("_") for keyword in keywords
            ):
                if self._name(function).removeprefix("np.") not in FUNCTIONS:
                    raise self._refusal(f"the function {self._name(function)!r}")
                children = [*arguments, *(keyword.value for keyword in keywords)]
            case _:
                raise self._refusal("this syntax")
        for child in children:
            self._check(child)

    def evaluate(self, values: Mapping[str, Any], state: dict[str, Any]) -> Any:
        """`Labels`, or numbers as (row,) or (row, column).

        An empty `state` is filled with what the bases learn; a filled one is used as it is.
        """
        try:
            with np.errstate(all="ignore"), warnings.catch_warnings():
                warnings.simplefilter("ignore", RuntimeWarning)
                result = self._value(self._tree, values, state)
                return result if isinstance(result, Labels) else self._numbers(result)
        except DataError:
            raise
        except Exception as error:  # the bases raise many kinds
            raise DataError(f"The term {self.text!r} can't be computed: {error}") from error

    def _numbers(self, value: Any) -> Any:
        if isinstance(value, Labels | str):
            raise DataError(
                f"The term {self.text!r} needs numbers, but got text or categories. Check the "
                f"types of {listing(self.columns)}."
            )
        return np.asarray(value, dtype=float)

    def _value(self, node: ast.expr, values: Mapping[str, Any], state: dict[str, Any]) -> Any:
        def value(child: ast.expr) -> Any:
            return self._value(child, values, state)

        match node:
            case ast.Constant(constant):
                return constant
            case ast.List(items) | ast.Tuple(items):
                return [value(item) for item in items]
            case ast.Compare(left, [ast.Eq() | ast.NotEq() as op], [right]) if isinstance(
                labels := value(left), Labels
            ):
                keys, wanted = labels.values.astype(object).map(key), key(value(right))
                return _OPERATORS[type(op)](keys.to_numpy(), wanted)
            case ast.BinOp(left, op, right) | ast.Compare(left, [op], [right]):
                return _OPERATORS[type(op)](self._numbers(value(left)), self._numbers(value(right)))
            case ast.UnaryOp(op, operand):
                return _OPERATORS[type(op)](self._numbers(value(operand)))[()]
            case ast.Call(function, arguments, keywords):
                name = self._name(function).removeprefix("np.")
                options = {str(keyword.arg): value(keyword.value) for keyword in keywords}
                learnt = state.setdefault(ast.unparse(node), {}) if name in _BASES else {}
                return self._call(name, [value(item) for item in arguments], options, learnt)
        return values[self._name(node)]

    def _call(
        self, name: str, arguments: list[Any], options: dict[str, Any], state: dict[str, Any]
    ) -> Any:
        if name == "C":
            return _categorical(*arguments, **options)
        if name in _BASES:
            return self._basis(name, self._numbers(arguments[0]), arguments[1:], options, state)
        arguments = [*arguments, *options.values()]
        if len(arguments) != (wanted := 2 if name in _BINARY else 1):
            raise DataError(f"In the term {self.text!r}, {name} takes {wanted} argument(s).")
        if name == "I" or name in _REFERENCE:
            return arguments[0]
        return getattr(np, name)(*map(self._numbers, arguments))

    def _basis(
        self, name: str, x: Any, rest: list[Any], options: dict[str, Any], state: dict[str, Any]
    ) -> Any:
        from formulaic.transforms import TRANSFORMS

        sizes = [*rest[:3], options.get("df"), options.get("degree")]
        sizes += [len(knots) for knots in (options.get("knots", ()), state.get("knots", ()))]
        if name in _BASES[:3] and any(isinstance(n, int | float) and n > MAX_BASIS for n in sizes):
            raise DataError(f"The term {self.text!r} has over {MAX_BASIS} columns. Lower its df.")
        if x.ndim != 1 or not np.isfinite(x).all():
            return x  # for the design to refuse, naming the rows
        if name == "cr":  # without this, the columns sum to the baseline's constant
            options.setdefault("constraints", "center")
        if name == "bs" and "extrapolation" not in options:
            options["extrapolation"] = "clip"
            low, high = state.get("lower_bound", -np.inf), state.get("upper_bound", np.inf)
            if outside := np.count_nonzero((x < low) | (x > high)):
                warn(
                    f"{outside:,} rows lie outside the range of {self.text}, {low:g} to {high:g}, "
                    "and get the effect at its nearer end. cr() would go on in a straight line."
                )
        transform: Any = TRANSFORMS[name]
        basis = transform(x, *rest, **options, _state=state)
        basis = getattr(basis, "__wrapped__", basis)
        return np.column_stack(list(basis.values())) if isinstance(basis, dict) else basis


def _categorical(x: Any, reference: Any = None, *, levels: list[Any] | None = None) -> Labels:
    """``C(x)``, ``C(x, "WW")`` or ``C(x, levels=[...])``."""
    return Labels(
        x.values if isinstance(x, Labels) else pd.Series(x),
        None if reference is None else plain(reference),
        None if levels is None else [plain(level) for level in levels],
    )
