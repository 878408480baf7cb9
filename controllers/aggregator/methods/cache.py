"""A disk cache of the slow half of an affine fit: the suggestions that a map is certified from.

Maps themselves are never kept. Whatever a file holds must pass the certificate again, so it cannot cost comfort.
"""

import logging
import os
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

import joblib

from hvactwin.core import fallbacks
from hvactwin.core.arrays import Floats
from hvactwin.runtime.code_digest import code_digest

_LIMIT_BYTES = 2 * 2**30

# joblib would print a traceback for a damaged file, which gets a note instead.
logging.getLogger("joblib").addHandler(logging.NullHandler())


def folder() -> Path | None:
    """The cache's folder, or None for a user without a home directory, as in a container."""
    if own := os.environ.get("HVACTWIN_CACHE"):
        return Path(own) / "maps"
    try:
        return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "hvactwin" / "maps"
    except RuntimeError:
        return None


def _stored(key: str, compute: Callable[[], Floats]) -> Floats:
    return compute()


def cached(where: Path | None, inputs: Sequence[object], compute: Callable[[], Floats]) -> Floats:
    """The result of ``compute()``, cached in ``where`` unless that is None. Only ``inputs`` and the code key it."""
    if where is None:
        return compute()
    key = joblib.hash((code_digest(), inputs), "sha1")
    # A cache that cannot be written or opened only costs time.
    warnings.filterwarnings("ignore", "Unable to (cache to disk|write .*gitignore)")
    with suppress(OSError, UnicodeDecodeError):
        # Most entries are zero. A compressed file also has a checksum, which shows damage.
        memory = joblib.Memory(where, compress=1, verbose=0)
        stored = memory.cache(_stored, ignore=["compute"])
        is_kept = stored.check_call_in_cache(key, compute)

        def compute_missing() -> Floats:
            if is_kept:
                fallbacks.note(
                    "cache", "A cached fit was damaged, and was computed again. The results are not affected."
                )
            memory.reduce_size(_LIMIT_BYTES)
            return compute()

        values: Floats = stored(key, compute_missing)
        return values
    return compute()
