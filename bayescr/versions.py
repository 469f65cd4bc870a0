"""Private parts of another library are used only in the versions with which they are tested."""

import os


def is_tested(version: str, *tested: str) -> bool:
    """Whether a version is among these, or is a patch of one."""
    known = any(f"{version}.".startswith(f"{one}.") for one in tested)
    return known and not os.environ.get("BAYESCR_PUBLIC_ONLY")
