"""What is known of the homes besides their logs: the table of ``--homes``, and the weather of ``--weather``."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from hvactwin.core.arrays import Floats
from hvactwin.core.day import Day
from hvactwin.core.equipment import CURVES, EQUIPMENT
from hvactwin.core.errors import InputError
from hvactwin.readers.equipment import one_of
from hvactwin.readers.findings import Findings
from hvactwin.readers.fleet_units import LEAST_UNIT_KW, check_cop
from hvactwin.readers.logs.log import Log
from hvactwin.readers.series.description import Description
from hvactwin.readers.series.resampling import LONGEST_FILLED_GAP_S, Series, Window
from hvactwin.readers.tabular.table import read_table
from hvactwin.readers.tabular.times import DAY_S
from hvactwin.readers.weather.formats import read_all_weather

# By column of ``fleet.csv``; what is not known is left out.
Known: TypeAlias = dict[str, Any]

_MOST = {"p_max_kw": 500, "cop": np.inf, "count": 1e9, "band_k": 20, "backup_heat_kw": 500}


def read_known(path: Path, findings: Findings) -> dict[str, Known]:
    columns = ("id", *_MOST, "equipment", "curves")
    table = read_table(path, columns, findings, numeric=False)
    table.note_unused(columns)
    ids, values = table.names("id"), dict[str, list[Any]]()
    for column, most in _MOST.items():
        numbers = table.numbers(column, np.nan)
        table.refuse(
            numbers < 0 if column == "backup_heat_kw" else numbers <= 0,
            column,
            "is too low. Leave it empty if it is not known",
        )
        table.refuse(numbers > most, column, f"is above {most:g}. Mind the unit in its heading")
        values[column] = [None if np.isnan(number) else number for number in numbers.tolist()]
    check_cop(table, table.numbers("cop", np.nan))
    p_max_kw = table.numbers("p_max_kw", np.nan)
    table.refuse((p_max_kw > 0) & (p_max_kw < LEAST_UNIT_KW), "p_max_kw", "is too little for any unit. Give kW, not MW")
    # Any other blank is not known, and fits.csv says what was assumed for it.
    table.refuse_blanks("count", "1")
    for column, names in (("equipment", EQUIPMENT), ("curves", CURVES)):
        read = zip(table.texts(column), one_of(table, column, names), strict=True)
        values[column] = [name if cell else None for cell, name in read]
    table.check()
    return {
        name: {column: cells[row] for column, cells in values.items() if cells[row] is not None}
        for row, name in enumerate(ids)
    }


def with_weather(
    logs: Sequence[Log], path: Path, described: Description, timezone: str | None, findings: Findings
) -> list[Log]:
    """The logs, with missing outdoor temperatures and irradiance filled in from a weather file."""
    first, last = (pick(log.seconds[end] for log in logs) for pick, end in ((min, 0), (max, -1)))
    start = datetime.fromtimestamp(first, UTC).date()
    days = [Day(start + timedelta(days=later), "UTC", 1, 1) for later in range(int((last - first) // DAY_S) + 2)]
    weather, problems = read_all_weather(
        path, Window([replace(day, timezone=timezone or "UTC") for day in days], described), Findings()
    )
    if problems:
        raise InputError(*problems)
    # Read it again in another time zone: a file that states its own zone gives the same instants.
    elsewhere = read_all_weather(
        path, Window([replace(day, timezone="Etc/GMT-1") for day in days], replace(described, asks=False)), Findings()
    )[0]
    has_clock = weather.forecast_c.seconds[0] == elsewhere.forecast_c.seconds[0]
    if not timezone and any(log.clock_is_known != has_clock for log in logs):
        raise InputError(
            f"--weather: of {path} and the logs, only one states its time zone. "
            "Give the other's with --timezone, like America/Chicago."
        )
    if weather.layout in ("EPW", "TMY3"):
        findings.warn("stand-in", f"{path.name}: if this is a typical year, it is not the weather that the homes felt.")
    filled = []
    for log in logs:
        columns, middle_s = dict(log.columns), log.seconds + log.step_s / 2
        for column, series in (
            ("outdoor_c", weather.actual_c or weather.forecast_c),
            ("ghi_w_per_m2", weather.ghi_w_per_m2),
        ):
            if series is not None:
                # Irradiance is a mean over the interval that starts at its timestamp, so it belongs to the middle.
                given = _at(series, middle_s - series.step_s / 2 * (column != "outdoor_c"))
                columns[column] = np.where(np.isnan(log[column]), given, log[column]).astype(np.float32)
        filled.append(replace(log, columns=columns))
    return filled


def _at(series: Series, instants_s: Floats) -> Floats:
    """The series interpolated at the instants, with NaN beyond its ends and in its long gaps."""
    edges_s = np.r_[series.seconds[0] - series.step_s, series.seconds, series.seconds[-1] + series.step_s]
    spans_s = np.r_[np.inf, np.diff(edges_s), np.inf][np.searchsorted(edges_s, instants_s)]
    near = spans_s <= series.step_s + LONGEST_FILLED_GAP_S
    return np.where(near, np.interp(instants_s, series.seconds, series.values), np.nan)
