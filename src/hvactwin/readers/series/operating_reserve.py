"""A series of the operating reserve that the system must hold."""

from pathlib import Path

import numpy as np

from hvactwin.core.arrays import Floats
from hvactwin.readers.findings import Findings
from hvactwin.readers.grid.rts_pointers import POINTERS, reserve_files
from hvactwin.readers.series.resampling import Series, Window, check_covers, make_series
from hvactwin.readers.series.source import Source, open_source, source_of
from hvactwin.readers.tabular.stamps import calendar_days
from hvactwin.readers.tabular.table import read_table, words
from hvactwin.readers.tabular.times import DAY_S, localised

DIRECTIONS = ("up_mw", "down_mw")


def read_operating_reserve(path: Path, window: Window, findings: Findings) -> list[Floats]:
    """For each day, steps by (up, down). A direction that the file leaves out is zero."""
    found = (_published if path.name == POINTERS else _plain)(path, window, findings)
    check_covers((series for _, series in found), window, findings)
    totals_mw: list[Floats] = [np.zeros((day.steps, 2)) for day in window.days]
    for total_mw, day in zip(totals_mw, window.days, strict=True):
        for direction, series in found:
            total_mw[:, direction] += series.means(window.edges_s(day))
    return totals_mw


def _plain(path: Path, window: Window, findings: Findings) -> list[tuple[int, Series]]:
    source = open_source(path, DIRECTIONS, window, findings)
    table = source.table
    if not table.first_of(DIRECTIONS):
        table.require(DIRECTIONS[0])
    found = [(index, _sizes(source, column)) for index, column in enumerate(DIRECTIONS) if column in table]
    table.check()
    return found


def _sizes(source: Source, column: str) -> Series:
    values_mw = source.numbers(column)
    source.table.refuse(values_mw < 0, column, "is negative. Give both directions as sizes, at least 0")
    return source.series(column, values_mw)


def _published(pointers: Path, window: Window, findings: Findings) -> list[tuple[int, Series]]:
    """Every day-ahead product of RTS-GMLC. Its file has a row for each period, or a row for each day."""
    found = []
    for product, path in reserve_files(pointers, findings).items():
        table = read_table(path, ("year", "month", "day", "period"), findings)
        if "period" in table:
            source = source_of(table.sheet, (), window, findings)
            table, series = source.table, _sizes(source, product)
        else:
            periods = [heading for heading in table.headings if heading.isdigit()] or ["1"]
            starts_s = localised(calendar_days(table) * DAY_S, window.standard_zone)
            seconds = starts_s[:, None] + np.arange(len(periods)) * DAY_S / len(periods)
            values_mw = np.column_stack([table.numbers(period) for period in periods])
            by_period = table.take(np.arange(len(table)).repeat(len(periods)))
            series = make_series(by_period, periods[0], seconds.ravel(), values_mw.ravel())
        table.check()
        found.append((int("down" in words(product)), series))
    return found
