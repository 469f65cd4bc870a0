"""The public surface is documented, and imports point one way."""

import inspect
import re
from pathlib import Path

import pytest

import bayescr as bcr

ROOT = Path(__file__).parents[1]


def members(name):
    found = getattr(bcr, name)
    if inspect.ismodule(found):
        return [getattr(found, member) for member in found.__all__]
    if inspect.isclass(found) and not issubclass(found, Exception):
        own = [value for key, value in inspect.getmembers(found) if not key.startswith("_")]
        return [found, *(v for v in own if inspect.isroutine(v) or isinstance(v, property))]
    return [found]


@pytest.mark.parametrize("name", bcr.__all__)
def test_each_public_name_and_argument_is_documented(name):
    for member in members(name):
        assert member.__doc__, member
        if inspect.isroutine(member) and "those of `predict`" not in member.__doc__:
            arguments = set(inspect.signature(member).parameters) - {"self"}
            assert arguments <= set(re.findall(r"\w+", member.__doc__)), member


def test_imports_point_down_the_list_of_layers():
    page = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    layers = re.findall(r"^\| `(\w+)` \|", page, re.MULTILINE)
    assert set(layers) == {path.parent.name for path in ROOT.glob("bayescr/*/__init__.py")}
    for position, layer in enumerate(layers):
        for path in (ROOT / "bayescr" / layer).rglob("*.py"):
            imported = re.findall(r"from bayescr\.(\w+)", path.read_text(encoding="utf-8"))
            assert not set(imported) & set(layers[:position]), path
