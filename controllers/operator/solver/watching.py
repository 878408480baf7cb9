"""Reports a solve's progress: in full to the log, and in short to a callback."""

import logging
import math
from collections.abc import Callable
from typing import TypeAlias

from hvactwin.core.market import relative_gap

_log = logging.getLogger(__name__)

Watch: TypeAlias = Callable[[str], None]


def report_gap(watch: Watch | None, task: str, best_usd: float, bound_usd: float) -> None:
    """Log the bound, the best cost and the gap, and tell ``watch``. Either cost is infinite until it is known."""
    if watch is None:
        return
    best, bound = (f"{usd:,.0f} USD" if math.isfinite(usd) else "none yet" for usd in (best_usd, bound_usd))
    gap = "unknown"
    if math.isfinite(best_usd - bound_usd):
        gap = f"{relative_gap(best_usd, bound_usd):.2%}"
    _log.info("%s: bound %s, best plan %s, gap %s", task, bound, best, gap)
    watch(task if gap == "unknown" else f"gap {gap}")
