"""Tells one build of hvactwin from another, which the version number alone does not."""

import hashlib
from functools import cache
from importlib import import_module
from pathlib import Path

# In a checkout these lie in folders of their own.
_PACKAGES = ("hvactwin", "hvactwin.sims", "hvactwin.controllers", "hvactwin.scenarios")


@cache
def code_digest() -> str:
    """SHA-256 of all our source, the same wherever and however it is installed."""
    sources: dict[tuple[str, ...], Path] = {}
    for package in _PACKAGES:
        root = Path(import_module(package).__path__[0])
        sources |= {(*package.split("."), *path.relative_to(root).parts): path for path in root.rglob("*.py")}
    return hashlib.sha256(b"".join(sources[name].read_bytes() for name in sorted(sources))).hexdigest()
