"""R's files, written without R, so that a test can give a column any class and attribute."""

import gzip
import struct

import pandas as pd


def _ints(*values):
    return struct.pack(f">{len(values)}i", *(-(2**31) if pd.isna(v) else int(v) for v in values))


def string(text, encoding="utf-8", marked=True):
    if pd.isna(text):
        return _ints(9, -1)
    flag, content = {"utf-8": 8, "latin-1": 4}[encoding] if marked else 0, text.encode(encoding)
    return _ints(9 | flag << 12, len(content)) + content


def pairs(items):
    tagged = [_ints(0x402, 1) + string(key) + _object(value) for key, value in items.items()]
    return b"".join(tagged) + _ints(254)


def vector(kind, values, **attributes):
    """Bytes among the values are taken as they are, and `class_` stands for `class`."""
    code, one = {
        "logical": (10, _ints),
        "integer": (13, _ints),
        "double": (14, lambda value: struct.pack(">d", value)),
        "character": (16, string),
        "list": (19, _object),
    }[kind]
    body = b"".join(value if isinstance(value, bytes) else one(value) for value in values)
    tail = pairs({key.rstrip("_"): v for key, v in attributes.items()}) if attributes else b""
    return _ints(code | 0x300 * bool(attributes), len(values)) + body + tail


def short(kind, state, **attributes):
    """A vector in one of R's alternative forms, such as 1:10."""
    return _ints(238, 2, 1) + string(kind) + _ints(254) + state + pairs(attributes)


def cons(first, second):
    return _ints(2) + first + second


def frame(columns, rows=None, classes=()):
    rows = {"row.names": rows or vector("integer", [None, -1])}
    names, classes = list(columns), [*classes, "data.frame"]
    return vector("list", [columns[name] for name in names], names=names, class_=classes, **rows)


def _object(value):
    if isinstance(value, pd.DataFrame):
        return frame(value)
    if isinstance(value, pd.Series) and value.dtype.kind == "M":
        days = (value - pd.Timestamp(0).as_unit("s")).dt.days
        return vector("double", days.tolist(), class_="Date")
    if isinstance(value, pd.Series):
        kind = {"f": "double", "i": "integer"}.get(value.dtype.kind, "character")
        return vector(kind, value.tolist())
    if isinstance(value, bytes):
        return value
    return vector("character", [value] if isinstance(value, str) else value)


def save(path, one=None, pack=gzip.compress, **named):
    """As saveRDS does with one object, or save with named ones."""
    start = b"X\n" + _ints(3, 0x40200, 0x30500, 5) + b"UTF-8"
    path.write_bytes(pack(b"RDX3\n" + start + pairs(named) if named else start + _object(one)))
    return path
