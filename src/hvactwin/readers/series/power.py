"""Wind, solar, hydro and load: forecasts and actuals of one or more plants or zones, in one file or two."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, TypeAlias

import numpy as np

from hvactwin.core.arrays import Floats
from hvactwin.core.errors import InputError
from hvactwin.readers.findings import Findings, listing, suggestion
from hvactwin.readers.series.resampling import Series, Window, check_covers, make_series, measurements
from hvactwin.readers.tabular.table import NUMBER_START, Table, key, read_table, words
from hvactwin.readers.tabular.times import (
    DAY_S,
    STAMP_COLUMNS,
    TIME_COLUMNS,
    period_starts_s,
    read_times,
)

Kind: TypeAlias = Literal["wind", "load", "solar", "rooftop", "hydro"]
Roles: TypeAlias = dict[str, Series]  # by "forecast" and "actual"

ROLES = ("forecast", "actual")
MW_PER_UNIT = {"mw": 1.0, "kw": 1e-3, "gw": 1e3, "w": 1e-6}
OTHER_UNITS = {"mwh", "kwh", "gwh", "pu", "pct", "percent", "mvar"}
GENERIC_NAMES = {"", "wind", "load", "power", "demand", "value", "windpower"}
GROUP_COLUMNS = ("farm", "zone", "bus")
# A slip of unit is a factor of a thousand; no forecast is off by this much.
WORST_FORECAST_RATIO = 300


@dataclass(frozen=True)
class Site:
    """A farm or a zone. Where a file gives one curve, it is both forecast and actual."""

    forecast_mw: Series
    actual_mw: Series

    def covers(self, edges_s: Floats) -> bool:
        return all(series.covers(edges_s[0], edges_s[-1]) for series in (self.forecast_mw, self.actual_mw))

    def on(self, edges_s: Floats) -> tuple[Floats, Floats]:
        forecast_mw = self.forecast_mw.means(edges_s)
        return forecast_mw, self.actual_mw.means(edges_s, before_first=forecast_mw)


def read_power(
    kind: Kind,
    path: Path,
    actual_path: Path | None,
    wanted: Sequence[str],
    window: Window,
    findings: Findings,
) -> dict[str, Site]:
    """Sites by name: those ``wanted``, or else all. A file's only curve is returned whatever is wanted."""
    local = Findings()
    files = [(path, "forecast"), (actual_path, "actual")] if actual_path else [(path, None)]
    curves: dict[str, Roles] = {}
    for file, role in files:
        found = local.attempt(_read_curves, kind, file, role, wanted, window, findings) or {}
        for name, roles in found.items():
            curves.setdefault(_matching(name, curves) or name, {}).update(roles)
    columns = (series for roles in curves.values() for series in roles.values())
    local.attempt(check_covers, columns, window, findings)
    if local.problems:
        raise local.error()
    return {name: _site(roles, bool(actual_path), findings) for name, roles in curves.items()}


def _matching(name: str, names: Sequence[str] | dict[str, Roles]) -> str | None:
    return name if name in names else next((other for other in names if key(other) == key(name)), None)


def _site(roles: Roles, two_files: bool, findings: Findings) -> Site:
    if len(roles) == 1:
        (only,) = roles.values()
        place = f"{only.path}, column {only.column}"
        if two_files:
            raise InputError(f"{place}: the other file has no such column. Head both files alike.")
        findings.warnings.append(f"{place}: has no counterpart, so it serves as both forecast and actual.")
        return Site(only, only)
    low_mw, high_mw = sorted(np.abs(series.values).max() for series in roles.values())
    if 0 < low_mw * WORST_FORECAST_RATIO < high_mw and high_mw > 1000:
        actual = roles["actual"]
        raise InputError(
            f"{actual.path}, column {actual.column}: forecast and actual differ in size, with peaks of "
            f"{low_mw:g} and {high_mw:g} MW. Give both in MW, or end a heading in _kw."
        )
    return Site(roles["forecast"], roles["actual"])


def _read_curves(
    kind: Kind, path: Path, file_role: str | None, wanted: Sequence[str], window: Window, findings: Findings
) -> dict[str, Roles]:
    table = read_table(path, ("time", "forecast_mw", "actual_mw", *TIME_COLUMNS), findings)
    columns = _power_columns(table, file_role, wanted)
    group = table.first_of(GROUP_COLUMNS)
    parts: dict[str, tuple[Table, dict[str, str]]] = {}
    if group and len(columns) == 1:
        members: dict[str, list[int]] = {}
        for index, name in enumerate(table.cells(group)):
            members.setdefault(f"bus {name}" if group == "bus" else name, []).append(index)
        parts = {name: (table.take(rows), columns[""]) for name, rows in members.items()}
    else:
        parts = {name: (table, headings) for name, headings in columns.items()}
    curves: dict[str, Roles] = {}
    timed: tuple[Table, Table, Floats, Sequence[int]] | None = None
    for name, found in _chosen(table, list(parts), wanted).items():
        part, headings = parts[found]
        if timed is None or timed[0] is not part:
            timed = (part, *_timed(part, window))
        _, repeated, seconds, indices = timed
        curves[name] = {
            role: make_series(repeated, heading, seconds, _power_mw(kind, part, heading)[list(indices)])
            for role, heading in headings.items()
        }
    table.check()
    return curves


def _chosen(table: Table, names: list[str], wanted: Sequence[str]) -> dict[str, str]:
    """The file's name for each name to return."""
    if not wanted or names == [""]:
        return {name: name for name in sorted(names)}
    chosen = {name: _matching(name, names) for name in wanted}
    if absent := [name for name, found in chosen.items() if found is None]:
        raise InputError(*(f"{table.path}: has no curve {name!r}. {suggestion(name, names)}" for name in absent))
    return {name: found for name, found in chosen.items() if found is not None}


def _parse_heading(heading: str) -> tuple[str, str | None, str]:
    """The site's name, the role and the unit in a heading such as ``north_forecast_mw``."""
    parts = words(heading)
    for role in ROLES:  # ForecastMW is one word
        if parts and parts[-1].startswith(role) and parts[-1][len(role) :] in MW_PER_UNIT:
            parts[-1:] = [role, parts[-1][len(role) :]]
    unit = parts.pop() if parts and parts[-1] in {*MW_PER_UNIT, *OTHER_UNITS} else ""
    found = next((part for part in reversed(parts) if part in ROLES), None)
    if found:
        del parts[len(parts) - 1 - parts[::-1].index(found)]
    name = "_".join(parts) if found or unit else heading
    return "" if key(name) in GENERIC_NAMES else name, found, unit or "mw"


def _power_columns(table: Table, file_role: str | None, wanted: Sequence[str]) -> dict[str, dict[str, str]]:
    """Headings by site and role."""
    others = {key(column) for column in (*TIME_COLUMNS, *GROUP_COLUMNS, "", "unnamed: 0", "index")}
    parsed = {heading: _parse_heading(heading) for heading in table.headings if key(heading) not in others}
    with_role = [heading for heading, (_, role, _) in parsed.items() if role and file_role in (None, role)]
    without = [heading for heading, (_, role, _) in parsed.items() if role is None and _has_numbers(table, heading)]
    generic = [heading for heading in without if not parsed[heading][0]]
    used = with_role or (without if wanted else generic or without)
    if not used:
        table.require(f"{file_role or 'forecast'}_mw")
        raise InputError(*table.problems)
    if not with_role and len(used) > 1 and not (wanted or file_role or "period" in table):
        raise InputError(
            f"{table.path}, row {table.header_row}: which of {listing(used)} to read is unclear. "
            "Head them forecast_mw and actual_mw, or list them in the columns key beside the file key."
        )
    if file_role is None and not wanted:
        table.note_unused([*used, *(["forecast_mw", "actual_mw"] if len(used) == 1 else [])], others)
    columns: dict[str, dict[str, str]] = {}
    for heading in used:
        name, role, _ = parsed[heading]
        first = columns.setdefault(name, {}).setdefault(role or file_role or "forecast", heading)
        if first != heading:
            table.problems.append(f"{table.path}: {first} and {heading} give the same curve. Keep one.")
    return {"": columns.popitem()[1]} if len(columns) == 1 else columns


def _has_numbers(table: Table, heading: str) -> bool:
    return any(NUMBER_START.match(cell) for cell in table.cells(heading))


def _timed(table: Table, window: Window) -> tuple[Table, Floats, Sequence[int]]:
    """The rows with their times. Hours without a date make a profile that is repeated every day."""
    if "hour" in table and not table.first_of((*STAMP_COLUMNS, "day")):
        hours_s = period_starts_s(table, "hour")
        table.check()
        return _every_day(table, hours_s, window)
    zone = window.standard_zone if "period" in table and "year" in table else window.file_zone
    return table, read_times(table, zone), range(len(table))


def _every_day(table: Table, hours_s: Floats, window: Window) -> tuple[Table, Floats, Sequence[int]]:
    indices, seconds = [], []
    for day in window.days:
        edges_s = window.edges_s(day)
        # On a 25-hour day the last row holds for an hour more; a 23-hour day loses it.
        inside = np.flatnonzero(hours_s < min(edges_s[-1] - edges_s[0], DAY_S))
        indices.extend(inside.tolist())
        seconds.extend(edges_s[0] + hours_s[inside])
    return table.take(indices), np.array(seconds), indices


def _power_mw(kind: Kind, table: Table, heading: str) -> Floats:
    unit = _parse_heading(heading)[2]
    if unit in OTHER_UNITS:
        raise InputError(f"{table.path}, column {heading}: {unit} is no unit of power. Give mean MW.")
    power_mw: Floats = measurements(table, heading) * MW_PER_UNIT[unit]
    if kind == "load" or not np.any(power_mw < 0):
        return power_mw
    # An idle farm draws a little for itself.
    table.refuse(power_mw < -max(0.05 * float(np.nanmax(power_mw)), 1), heading, "is negative. Give available power")
    table.warn(f"column {heading}: {np.sum(power_mw < 0)} slightly negative value(s) were read as 0")
    return np.maximum(power_mw, 0)
