"""Writing a file whole or not at all."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


def check_writable(path: str | os.PathLike[str]) -> Path:
    """The full path of a file that has a folder to go in."""
    target = Path(path).expanduser().resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Can't write {str(path)!r}: its folder does not exist.")
    if target.is_dir():
        raise IsADirectoryError(f"Can't write {str(path)!r}: it is a folder.")
    if not os.access(target.parent, os.W_OK):
        raise PermissionError(f"Can't write {str(path)!r}: its folder is read-only.")
    if target.exists() and not target.is_file():
        raise FileExistsError(f"Can't write {str(path)!r}: it is a device or pipe, not a file.")
    return target


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path, which takes the place of `path` if the block succeeds."""
    target = check_writable(path)
    temporary = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        if target.exists():
            temporary.chmod(target.stat().st_mode)
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)
