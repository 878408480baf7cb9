"""A series of the operating reserve that the system must hold."""

from pathlib import Path

import numpy as np

from hvactwin.core.arrays import Floats
from hvactwin.readers.findings import Findings
from hvactwin.readers.series.resampling import Window, check_covers, make_series, measurements
from hvactwin.readers.tabular.table import read_table
from hvactwin.readers.tabular.times import TIME_COLUMNS, read_times

DIRECTIONS = ("up_mw", "down_mw")


def read_operating_reserve(path: Path, window: Window, findings: Findings) -> list[Floats]:
    """For each day, steps by (up, down). A direction that the file leaves out is zero."""
    table = read_table(path, ("time", *DIRECTIONS, *TIME_COLUMNS), findings)
    if not table.first_of(DIRECTIONS):
        table.require(DIRECTIONS[0])
    seconds, found = read_times(table, window.zone), {}
    for column in (column for column in DIRECTIONS if column in table):
        values_mw = measurements(table, column)
        table.refuse(values_mw < 0, column, "is negative. Give both directions as sizes, at least 0")
        found[column] = make_series(table, column, seconds, values_mw)
    table.check()
    check_covers(found.values(), window, findings)
    return [
        np.column_stack(
            [
                found[column].means(window.edges_s(day)) if column in found else np.zeros(day.steps)
                for column in DIRECTIONS
            ]
        )
        for day in window.days
    ]
