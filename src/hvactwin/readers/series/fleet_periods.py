"""A table with a row for each fleet and period: bids, or a profile to follow."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from hvactwin.core.arrays import Floats
from hvactwin.core.day import Day
from hvactwin.readers.findings import Findings, listing
from hvactwin.readers.series.description import Description
from hvactwin.readers.series.resampling import Window
from hvactwin.readers.series.source import open_source


def read_fleet_periods(
    path: Path, columns: Sequence[str], fleets: Sequence[str], days: Sequence[Day], findings: Findings, signed: bool
) -> Floats:
    """The values by column, fleet and period, with NaN where there is no row. One fleet needs no ``fleet`` column."""
    described, first = Description(stamps="start"), days[0]
    source = described.asking(lambda keys: open_source(path, ("fleet", *columns), Window(days, keys), findings))
    table, periods, time = source.table, sum(day.periods for day in days), source.times.timeline.column
    values = np.array([table.numbers(column) for column in columns])
    for column, of_column in () if signed else zip(columns, values, strict=True):
        table.refuse(of_column < 0, column, "is negative. Give both directions as magnitudes, at least 0")

    if "fleet" not in table and len(fleets) > 1:
        table.require("fleet")
    names = table.cells("fleet") if "fleet" in table else [fleets[0]] * len(table)
    table.refuse([name not in fleets for name in names], "fleet", f"is none of the fleets: {listing(fleets)}. Name one")

    since_s = source.starts_s - first.start.timestamp() * source.times.timeline.is_dated
    period = since_s / (60 * first.period_minutes)
    inside = (period >= 0) & (period < periods)
    span = f"{first.timestamp(0)} to {days[-1].timestamp(days[-1].steps)}"
    table.refuse(~inside, time, f"is no time from {span}. Remove the row, or set time.start and time.days")
    cure = "Correct it, or set time.period_minutes"
    table.refuse(inside & (period % 1 != 0), time, f"does not start a period of {first.period_minutes} minutes. {cure}")
    table.check()

    places = np.array([fleets.index(name) for name in names]) * periods + period.astype(int)
    is_first = np.isin(np.arange(len(places)), np.unique(places, return_index=True)[1])
    table.refuse(~is_first, time, "stands in an earlier row of this fleet too. Keep one")
    table.check()
    found = np.full((len(columns), len(fleets) * periods), np.nan)
    found[:, places] = values
    return found.reshape(len(columns), len(fleets), periods)
