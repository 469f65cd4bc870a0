"""The public names, arguments, defaults and flags. To add a release's to the record:

python -m tests.surface > tests/released/NAME.json
"""

import inspect
import json

import bayescr as bcr
from bayescr.cli.arguments import make_parser


def members(name):
    """A public name, and the public names within it."""
    found = getattr(bcr, name)
    if inspect.ismodule(found):
        return {f"{name}.{member}": getattr(found, member) for member in found.__all__}
    if not inspect.isclass(found) or issubclass(found, Exception):
        return {name: found}
    own = {key: value for key, value in inspect.getmembers(found) if not key.startswith("_")}
    methods = {k: v for k, v in own.items() if inspect.isroutine(v) or isinstance(v, property)}
    return {name: found} | {f"{name}.{key}": value for key, value in methods.items()}


def arguments(member):
    """Each argument's position, if it has one, and its default."""
    made_by_users = not inspect.isclass(member) or hasattr(member, "to_json")
    if not (callable(member) and made_by_users):
        return {}
    signature = inspect.signature(member.__init__ if inspect.isclass(member) else member)
    return {
        name: [
            position if p.kind is p.POSITIONAL_OR_KEYWORD else None,
            None if p.default is p.empty else repr(p.default),
        ]
        for position, (name, p) in enumerate(signature.parameters.items())
    }


def surface():
    found = {k: arguments(v) for name in bcr.__all__ for k, v in members(name).items()}
    for command, parser in make_parser()._subparsers._group_actions[0].choices.items():
        found[f"bayescr {command}"] = {
            flag: [action.nargs, None if action.required else "optional"]
            for action in parser._actions
            for flag in action.option_strings or [action.dest]
        }
    return found


if __name__ == "__main__":
    lines = [f"{json.dumps(name)}: {json.dumps(value)}" for name, value in surface().items()]
    print("{\n" + ",\n".join(lines) + "\n}")
