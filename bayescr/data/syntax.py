"""Reading a formula's text into a tree, by R's grammar.

The tree is made of Python's nodes, with ``@`` for ``:`` and a set for braces. Python's parser
can't make it: that binds ``&`` tighter than ``>``, reserves words, and respells names such as µg.
"""

import ast
import keyword
import re
from typing import Any

from bayescr.errors import DataError

_QUOTED = r"""`[^`]+`|"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'"""
_LETTER = r"(?:[\w.]|[^\x00-\x7f\s])"
_NUMBER = rf"(?:\d[\d_]*\.?\d*|\.\d+)(?:[eE][-+]?\d+)?(?!{_LETTER})"
_TOKEN = re.compile(rf"{_QUOTED}|{_NUMBER}|{_LETTER}+|%\w*%|\*\*|[<>=!]=|\S")
_TRUTH = {"TRUE": True, "True": True, "FALSE": False, "False": False}
_PREFIX: dict[str, tuple[int, Any]] = {"!": (3, ast.Not), "-": (11, ast.USub), "+": (11, ast.UAdd)}
_INFIX: dict[str, tuple[int, Any]] = {  # how tightly each binds
    "|": (1, ast.BitOr),
    "&": (2, ast.BitAnd),
    "==": (4, ast.Eq),
    "!=": (4, ast.NotEq),
    "<": (4, ast.Lt),
    "<=": (4, ast.LtE),
    ">": (4, ast.Gt),
    ">=": (4, ast.GtE),
    "+": (7, ast.Add),
    "-": (7, ast.Sub),
    "*": (8, ast.Mult),
    "/": (8, ast.Div),
    "%in%": (9, ast.In),
    ":": (10, ast.MatMult),
    "^": (12, ast.Pow),
    "**": (12, ast.Pow),
}
_LEGACY: dict[str, tuple[int, Any]] = _INFIX | {
    "|": (5, ast.BitOr),
    "&": (6, ast.BitAnd),
    "%in%": (8, ast.In),
}


def read(text: str, legacy: bool = False) -> ast.expr:
    """The tree of a formula. `legacy` binds operators as some saved fits did."""
    tokens, infix = ["", *reversed(_TOKEN.findall(text))], _LEGACY if legacy else _INFIX

    def unexpected(token: str) -> DataError:
        return DataError(
            f"The formula {text!r} can't be read at {repr(token) if token else 'its end'}. Join "
            "terms with +, and put backticks around a name with spaces or symbols. Write logic "
            "with &, | and !, as in I(age > 50 & age < 60)."
        )

    def take(token: str) -> bool:
        return tokens[-1] == token and bool(tokens.pop())

    def expression(least: int = 0) -> ast.expr:
        left, compared = operand(), False
        while tokens[-1] in infix and infix[tokens[-1]][0] > least:
            power, kind = infix[token := tokens.pop()]
            if compared and power == infix["<"][0]:  # a < b < c
                raise unexpected(token)
            compared = power == infix["<"][0]
            right = expression(power - (kind is ast.Pow))  # powers group from the right
            if isinstance(kind(), ast.cmpop):
                left = ast.Compare(left, [kind()], [right])
            else:
                left = ast.BinOp(left, kind(), right)
        return left

    def items(closer: str, named: list[ast.keyword] | None = None) -> list[ast.expr]:
        found = []
        while not take(closer):
            if named is not None and tokens[-2:-1] == ["="]:
                name, _ = tokens.pop(), tokens.pop()
                if name in [other.arg for other in named]:
                    raise unexpected(name)
                named.append(ast.keyword(name, expression()))
            else:
                found.append(expression())
            if not take(",") and tokens[-1] != closer:
                raise unexpected(tokens[-1])
        return found

    def operand() -> ast.expr:
        token = tokens.pop()
        if token in _PREFIX:
            return ast.UnaryOp(_PREFIX[token][1](), expression(_PREFIX[token][0]))
        if token == "[":
            return ast.List(items("]"))
        if token in ("(", "{"):
            first = expression()
            if take(")" if token == "(" else "}"):
                return first if token == "(" else ast.Set([first])
            if token == "(" and take(","):
                return ast.Tuple([first, *items(")")])
            raise unexpected(tokens[-1])
        if token in _TRUTH:
            return ast.Constant(_TRUTH[token])
        if re.fullmatch(_NUMBER, token) or token.startswith(("'", '"')):
            try:
                return ast.Constant(ast.literal_eval(token))
            except (SyntaxError, ValueError):
                raise unexpected(token) from None
        if not re.fullmatch(f"`.+`|{_LETTER}+", token, re.DOTALL):
            raise unexpected(token)
        name = token.strip("`")
        if keyword.iskeyword(name) or name in _TRUTH:
            token = f"`{name}`"
        elif name.isidentifier():
            token = name
        named: list[ast.keyword] = []
        return ast.Call(ast.Name(token), items(")", named), named) if take("(") else ast.Name(token)

    take("~")
    if "~" in tokens and tokens[tokens.index("~") + 1 :][:1] != ["("]:
        raise DataError(
            f"Give only the right-hand side of the formula, such as 'age + sex', not {text!r}. "
            "The outcome has an argument of its own, and 'not' is written !."
        )
    tree = expression() if tokens[-1] else ast.Constant(1)
    if tokens[-1]:
        raise unexpected(tokens[-1])
    return tree


def write(node: ast.expr) -> str:
    """A tree's text, in the one spelling that names terms and what they learn."""
    words = {"not ": "!", " in ": " %in% ", " @ ": ":"}
    pattern = rf"{_QUOTED}|(?<!{_LETTER})not | in | @ "
    return re.sub(pattern, lambda match: words.get(match[0], match[0]), ast.unparse(node))
