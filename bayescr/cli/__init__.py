"""The command `bayescr`. It imports the library only once it has something to do."""

import os
import re
import signal
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from bayescr.cli.arguments import flags, make_parser
from bayescr.errors import BayescrWarning, DataError

_BAD_INPUT, _INTERRUPTED, _BROKEN_PIPE = 2, 130, 141


def _say(kind: str, message: object) -> None:
    """One line on standard error, in which the library's arguments are spelt as flags."""
    known = flags()

    def as_flag(match: re.Match[str]) -> str:
        if (flag := f"--{match[1].replace('_', '-')}") not in known:
            return match[0]
        return flag if match[2] in (None, "True") else f"{flag} {match[2]}"

    values = r"""True|"[^"]*"|'[^']*'|\[[^]]*\]|[\d.]*\d"""
    text = re.sub(rf"(?<![(\w'])([a-z_]+)=({values})?", as_flag, " ".join(str(message).split()))
    print(f"bayescr: {kind}: {text}", file=sys.stderr)


def _show_warning(message: Any, category: type[Warning], *where: Any, **more: Any) -> None:
    _say("warning", message)


def _interrupt(*_: Any) -> None:
    raise KeyboardInterrupt


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    options = vars(make_parser().parse_args(arguments))
    if hasattr(sys.stdout, "reconfigure"):  # a terminal keeps the encoding that it can show
        encoding = None if sys.stdout.isatty() else "utf-8"
        sys.stdout.reconfigure(encoding=encoding, errors="backslashreplace")
    before = signal.signal(signal.SIGTERM, _interrupt)  # so that temporary files are removed
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", BayescrWarning)
            warnings.showwarning = _show_warning
            from bayescr.cli import commands

            getattr(commands, options.pop("command"))(commands.Options(options))
            sys.stdout.flush()
    except BrokenPipeError:  # as under `| head`; Python would flush again on the way out
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _BROKEN_PIPE
    except (DataError, ImportError, OSError) as error:
        named = (
            isinstance(error, OSError) and error.filename and f"{error.strerror}: {error.filename}"
        )
        _say("error", named or error)
        return _BAD_INPUT
    except KeyboardInterrupt:
        _say("error", "Interrupted.")
        return _INTERRUPTED
    finally:
        signal.signal(signal.SIGTERM, before)
    return 0
