"""Keeps the slow half of a fit on disk: the suggestions that a map is certified from.

Maps themselves are never kept. Whatever a file holds must pass the certificate again, so it cannot cost comfort.
"""

import contextlib
import hashlib
import os
import secrets
import zipfile
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np

from hvactwin.core import fallbacks
from hvactwin.core.arrays import Floats
from hvactwin.runtime.code_digest import code_digest

_LIMIT_BYTES = 2 * 2**30


def folder() -> Path | None:
    """None for a user without a home, as in a container."""
    if own := os.environ.get("HVACTWIN_CACHE"):
        return Path(own) / "maps"
    try:
        return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "hvactwin" / "maps"
    except RuntimeError:
        return None


def digest(text: str, arrays: Iterable[Floats]) -> str:
    found = hashlib.sha256(text.encode())
    for values in arrays:
        found.update(f"{values.dtype} {values.shape}".encode())
        found.update(values.tobytes())
    return found.hexdigest()


def cached(where: Path | None, settings: str, inputs: Iterable[Floats], compute: Callable[[], Floats]) -> Floats:
    """``compute()``, which may depend on ``settings``, ``inputs`` and our code alone. None for no cache."""
    if where is None:
        return compute()
    path = where / f"{digest(f'{code_digest()} {settings}', inputs)}.npz"
    try:
        return _read(path)
    except OSError:
        pass
    except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile):
        fallbacks.note("cache", "A cached fit was damaged, and was computed again. The results are not affected.")
    values = compute()
    # A cache that cannot be written only costs time.
    with contextlib.suppress(OSError):
        _write(path, values)
        _drop_the_oldest(where)
    return values


def _read(path: Path) -> Floats:
    with np.load(path) as stored:
        nonzero = np.unpackbits(stored["nonzero"], count=stored["shape"].prod()).astype(bool).reshape(stored["shape"])
        values: Floats = np.zeros(nonzero.shape, stored["values"].dtype)
        values[nonzero] = stored["values"]
        if stored["checksum"] != digest(path.name, [values]) or not np.isfinite(values).all():
            raise ValueError("not what was written")
    with contextlib.suppress(OSError):
        path.touch()
    return values


def _write(path: Path, values: Floats) -> None:
    """Most entries are zero, and are left out."""
    path.parent.mkdir(parents=True, exist_ok=True)
    unfinished, nonzero = path.with_suffix(f".{secrets.token_hex(4)}.npz"), values != 0
    # Adding zero turns -0.0 into the 0.0 that is read back.
    checksum = digest(path.name, [values + 0])
    try:
        np.savez(
            unfinished, shape=values.shape, nonzero=np.packbits(nonzero), values=values[nonzero], checksum=checksum
        )
        unfinished.replace(path)
    finally:
        unfinished.unlink(missing_ok=True)


def _drop_the_oldest(where: Path) -> None:
    size_bytes = 0
    for kept in sorted(where.glob("*.npz"), key=lambda file: -file.stat().st_mtime):
        size_bytes += kept.stat().st_size
        if size_bytes > _LIMIT_BYTES:
            kept.unlink()
