"""Keeps fitted maps on disk, under a hash of everything that they depend on, the code included."""

import contextlib
import hashlib
import os
import zipfile
from collections.abc import Callable
from dataclasses import astuple
from pathlib import Path

import numpy as np

from hvactwin.controllers.aggregator.pool import Pool
from hvactwin.core import basis
from hvactwin.core.arrays import Floats

_LIMIT_BYTES = 2 * 2**30


def folder() -> Path:
    home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    return Path(os.environ.get("HVACTWIN_CACHE") or home / "hvactwin") / "maps"


def _key(pool: Pool, settings: str) -> str:
    fleet, day = pool.fleet, pool.basis.day
    digest = hashlib.sha256(f"{settings} {pool.basis.kind} {day.steps} {day.periods} {day.minutes}".encode())
    physics = (
        fleet.ua_kw_per_k,
        fleet.hm_kw_per_k,
        fleet.ca_kwh_per_k,
        fleet.cm_kwh_per_k,
        fleet.mass_fraction,
    )
    for values in (*physics, fleet.heat_per_kw, fleet.count, *astuple(pool.limits)):
        digest.update(np.ascontiguousarray(values).data)
    for module in (__file__, basis.__file__):
        for source in sorted(Path(module).parent.glob("*.py")):
            digest.update(source.read_bytes())
    return digest.hexdigest()


def cached(pool: Pool, settings: str, compute: Callable[[], Floats]) -> Floats:
    """A cache that is damaged or cannot be written only costs time."""
    path = folder() / f"{_key(pool, settings)}.npz"
    with (
        contextlib.suppress(OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile),
        np.load(path) as stored,
    ):
        path.touch()
        return np.asarray(stored["maps"])
    maps = compute()
    with contextlib.suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        unfinished = path.with_suffix(f".{os.getpid()}.npz")
        np.savez(unfinished, maps=maps)
        unfinished.replace(path)
        size = 0
        for kept in sorted(path.parent.glob("*.npz"), key=lambda file: -file.stat().st_mtime):
            size += kept.stat().st_size
            if size > _LIMIT_BYTES:
                kept.unlink()
    return maps
