"""A series of the operating reserve that the system must hold."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hvactwin.core.arrays import Floats
from hvactwin.core.errors import InputError
from hvactwin.readers.findings import Findings, quoted
from hvactwin.readers.grid.rts_pointers import POINTERS, reserve_files
from hvactwin.readers.series.resampling import Series, Window, check_covers, make_series
from hvactwin.readers.series.source import Source, open_source, source_of
from hvactwin.readers.tabular.stamps import calendar_days
from hvactwin.readers.tabular.table import key, read_table, words
from hvactwin.readers.tabular.times import DAY_S, localised

_PLAIN_COLUMNS = ("up_mw", "down_mw")
_TIMED_COLUMN = re.compile(r"(up|down)(\d+)min(?:ute)?s?(?:mw)?")
_NEARLY = re.compile(r"^(up|down)(?!dat)")
_MOST_MINUTES = 120
# The published response times, by the first word of a product's name. Some copies of the data lack ``reserves.csv``.
_RTS_GMLC_MINUTES = {"reg": 5, "spin": 10, "flex": 20}


class Product(NamedTuple):
    direction: str  # up or down
    response_minutes: int | None = None  # None for the scenario's own

    @property
    def column(self) -> str:
        return (
            f"{self.direction}_{self.response_minutes}_minutes_mw" if self.response_minutes else f"{self.direction}_mw"
        )


def read_operating_reserve(path: Path, window: Window, findings: Findings) -> list[dict[Product, Floats]]:
    """For each day, the MW of each product by step."""
    found = (_published if path.name == POINTERS else _plain)(path, window, findings)
    check_covers((series for _, series in found), window, findings)
    totals_mw: list[dict[Product, Floats]] = [{} for _ in window.days]
    for total_mw, day in zip(totals_mw, window.days, strict=True):
        for product, series in sorted(found, key=lambda one: (one[0].direction != "up", one[0].response_minutes or 0)):
            total_mw[product] = total_mw.get(product, 0) + series.means(window.edges_s(day))
    return totals_mw


def _plain(path: Path, window: Window, findings: Findings) -> list[tuple[Product, Series]]:
    source = open_source(path, _PLAIN_COLUMNS, window, findings)
    table = source.table
    products = {column: Product(column.removesuffix("_mw")) for column in _PLAIN_COLUMNS if column in table}
    for heading in table.headings:
        if timed := _TIMED_COLUMN.fullmatch(key(heading)):
            products[heading] = Product(timed[1], _checked_minutes(float(timed[2]), f"{path}, column {heading}"))
        elif key(heading) not in map(key, products) and _NEARLY.search(key(heading)):
            raise InputError(
                f"{path}, row {table.header_row}: column {quoted(heading)} is unknown. Head a reserve up_mw or "
                "down_mw, or with its response time, like up_10_minutes_mw; or remove the column."
            )
    if not products:
        table.require(_PLAIN_COLUMNS[0])
    found = [(product, _sizes(source, column)) for column, product in products.items()]
    table.check()
    return found


def _checked_minutes(minutes: float, place: str) -> int:
    if not 1 <= minutes <= _MOST_MINUTES:
        raise InputError(f"{place}: a response time must be from 1 to {_MOST_MINUTES} minutes, not {minutes:g}.")
    return round(minutes)


def _published_minutes(path: Path, findings: Findings) -> dict[str, int]:
    """The response time of each product, if the folder has RTS-GMLC's ``reserves.csv``."""
    if not path.exists():
        return {}
    table = read_table(path, ("Reserve Product", "Timeframe (sec)"), findings)
    seconds = dict(zip(table.cells("Reserve Product"), table.numbers("Timeframe (sec)").tolist(), strict=True))
    table.check()
    return {name: _checked_minutes(time_s / 60, f"{path}, product {name}") for name, time_s in seconds.items()}


def _sizes(source: Source, column: str) -> Series:
    values_mw = source.numbers(column)
    source.table.refuse(values_mw < 0, column, "is negative. Give both directions as magnitudes, at least 0")
    return source.series(column, values_mw)


def _published(pointers: Path, window: Window, findings: Findings) -> list[tuple[Product, Series]]:
    """Read RTS-GMLC's day-ahead reserve products. Each one's file has a row for each period, or for each day."""
    found, minutes = [], _published_minutes(pointers.with_name("reserves.csv"), findings)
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
        response_minutes = minutes.get(product) or _RTS_GMLC_MINUTES.get(key(product.partition("_")[0]))
        found.append((Product("down" if "down" in words(product) else "up", response_minutes), series))
    return found
