"""A daily profile of what a home uses besides its heating and cooling."""

from pathlib import Path

import numpy as np

from hvactwin.core.errors import InputError
from hvactwin.readers.findings import Findings
from hvactwin.readers.tabular.table import read_table

_MOST_KW = 100


def read_other_use(path: Path, findings: Findings) -> dict[str, tuple[float, ...]]:
    """``weekday_kw`` and ``weekend_kw``, from a row for each hour. Hours 1 to 24 are read as hour ending."""
    table = read_table(path, ("hour", "weekday_kw", "weekend_kw"), findings)
    hours, weekday_kw = table.numbers("hour"), table.numbers("weekday_kw")
    profiles = {
        "weekday_kw": weekday_kw,
        "weekend_kw": table.numbers("weekend_kw") if "weekend_kw" in table else weekday_kw,
    }
    for column in (one for one in profiles if one in table):
        is_faulty = (profiles[column] < 0) | (profiles[column] > _MOST_KW)
        table.refuse(is_faulty, column, f"is not 0 to {_MOST_KW}. Give the mean kW of one home")
    table.check()
    if sorted(hours) not in (list(range(24)), list(range(1, 25))):
        raise InputError(f"{path}, column hour: must hold each of the hours 0 to 23 once. Give the mean day.")
    return {column: tuple(kw[np.argsort(hours)].tolist()) for column, kw in profiles.items()}
