"""Wind, solar, hydro and load: forecasts and actuals of one or more plants or zones, in one file or two."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from hvactwin.core.arrays import Floats
from hvactwin.core.errors import InputError
from hvactwin.readers.findings import Findings, OpenQuestion, listing
from hvactwin.readers.series.description import Description
from hvactwin.readers.series.download import column_named
from hvactwin.readers.series.headings import (
    MW_PER_UNIT,
    OTHER_UNITS,
    POWER_UNITS,
    ROLES,
    parse_heading,
    parse_headings,
    terms,
)
from hvactwin.readers.series.outliers import in_load, in_size, in_wind_or_sun, without_outliers
from hvactwin.readers.series.power_columns import (
    Kind,
    PowerColumns,
    as_keys,
    chosen_names,
    is_of,
    matching,
    names_a_total,
)
from hvactwin.readers.series.resampling import Series, Window, check_covers
from hvactwin.readers.series.source import Source, open_source
from hvactwin.readers.tabular.table import key
from hvactwin.readers.tabular.times import HOUR_S

Roles: TypeAlias = dict[str, Series]  # by "forecast" and "actual"

OWN_NAME_COLUMNS = ("farm", "zone", "bus")
# A wrong unit is a factor of a thousand; no forecast is off by this much.
WORST_FORECAST_RATIO = 300
_UNIT = r"[kmg]?wh?|(?:kilo|mega|giga)watt ?(?:hour)?s?"


@dataclass(frozen=True)
class Site:
    """A farm or a zone. Where a file gives one curve, it is both forecast and actual."""

    forecast_mw: Series
    actual_mw: Series

    @property
    def begins_s(self) -> float:
        """The first time at which both the forecast and the actuals have begun."""
        return float(max(series.seconds.min(initial=np.inf) for series in (self.forecast_mw, self.actual_mw)))

    def covers(self, edges_s: Floats) -> bool:
        return all(series.covers(edges_s[0], edges_s[-1]) for series in (self.forecast_mw, self.actual_mw))

    def on(self, edges_s: Floats) -> tuple[Floats, Floats]:
        forecast_mw = self.forecast_mw.means(edges_s)
        return forecast_mw, self.actual_mw.means(edges_s, before_first=forecast_mw)


def read_power(
    kind: Kind,
    path: Path,
    actuals: tuple[Path, Description] | None,
    wanted: Sequence[str],
    window: Window,
    findings: Findings,
    keep_outliers: bool = False,
) -> dict[str, Site]:
    """Sites by name: those ``wanted``, or else all. A file's only curve is returned whatever is wanted."""
    local = Findings()
    files: list[tuple[Path, str | None, Window]] = [(path, None, window)]
    if actuals:
        files = [(path, "forecast", window), (actuals[0], "actual", replace(window, described=actuals[1]))]
    curves: dict[str, Roles] = {}
    for file, role, own_window in files:
        found = local.attempt(_read_file, kind, file, role, wanted, own_window, findings) or {}
        if len(found) == len(curves) == 1 and "" in {*found, *curves}:
            found = dict(zip(curves, found.values(), strict=True))
        for name, roles in found.items():
            curves.setdefault(matching(name, curves) or name, {}).update(roles)
    for roles in () if keep_outliers else curves.values():
        for role, series in roles.items():
            # No test for dropouts where a fall to 0 may be real: in a plant's forecast, or in dispatchable hydro.
            can_stop = kind == "hydro" or (role == "forecast" and len(roles) > 1)
            test = in_load if kind == "load" else in_size if can_stop else in_wind_or_sun
            roles[role] = local.attempt(without_outliers, series, test, window, findings) or series
    columns = (series for roles in curves.values() for series in roles.values())
    local.attempt(check_covers, columns, window, findings)
    if local.problems:
        raise local.error()
    return {name: _site(roles, bool(actuals), findings) for name, roles in curves.items()}


def _site(roles: Roles, two_files: bool, findings: Findings) -> Site:
    if len(roles) == 1:
        (only,) = roles.values()
        place = f"{only.path}, column {only.column}"
        if two_files:
            raise InputError(f"{place}: the other file has no such column. Name it in actual_column.")
        findings.warn("stand-in", f"{place}: has no counterpart, so it serves as both forecast and actual.")
        return Site(only, only)
    low_mw, high_mw = sorted(np.abs(series.values).max() for series in roles.values())
    if 0 < low_mw * WORST_FORECAST_RATIO < high_mw and high_mw > 1000:
        actual = roles["actual"]
        raise InputError(
            f"{actual.path}, column {actual.column}: forecast and actual differ in size, with peaks of "
            f"{low_mw:g} and {high_mw:g} MW. Give both in MW, or the unit in the key unit or actuals.unit."
        )
    return Site(roles["forecast"], roles["actual"])


def _read_file(
    kind: Kind, path: Path, role: str | None, wanted: Sequence[str], window: Window, findings: Findings
) -> dict[str, Roles]:
    def read(described: Description) -> dict[str, Roles]:
        source = open_source(path, ("forecast_mw", "actual_mw"), replace(window, described=described), findings)
        curves = _curves(kind, source, role, wanted)
        source.table.check()
        return curves

    return window.described.asking(read)


def _curves(kind: Kind, source: Source, role: str | None, wanted: Sequence[str]) -> dict[str, Roles]:
    """A file's curves by name and role. Row labels may tell apart kinds of power, roles, or plants and zones."""
    table, described = source.table, source.described
    name_column = table.first_of(one for one in OWN_NAME_COLUMNS if table.heading(one) not in source.times.flags)
    if described.name_column:
        name_column = column_named(table, described.name_column, "name_column")
    labels = [label for label in source.labels() if key(label) != key(name_column or "")]
    for label in labels:
        said = {cell: parse_heading(cell) for cell in dict.fromkeys(table.cells(label))}
        own = [cell for cell, heading in said.items() if is_of(kind, heading)]
        if own and any(heading.quantities for cell, heading in said.items() if cell not in own):
            return _curves(kind, source.only(label, own), role, wanted)
        by_role = {heading.role or "actual": cell for cell, heading in said.items()}
        if len(said) == 2 and len(by_role) == 2 and len({one.rest for one in said.values() if not one.horizon}) < 2:
            curves: dict[str, Roles] = {}
            for one in [role] if role else ROLES:
                part = source.only(label, [by_role[one]], of_actuals=one == "actual" and not role)
                for name, roles in _curves(kind, part, one, wanted).items():
                    curves.setdefault(name, {}).update(roles)
            return curves
    if labels and not name_column:
        name_column = next((one for one in labels if all(matching(name, table.cells(one)) for name in wanted)), None)
        if not wanted or not name_column:
            question = source.which_rows(labels[:1])
            raise OpenQuestion(question.question, [{"name_column": labels[0]}, *question.readings])
    if name_column and (others := [label for label in labels if label != name_column]):
        parts = source.by(name_column).values()
        if any(part.labels() for part in parts):
            raise source.which_rows(others)
    return _of_names(kind, source, table.heading(name_column) if name_column else None, role, wanted)


def _of_names(
    kind: Kind, source: Source, name_column: str | None, role: str | None, wanted: Sequence[str]
) -> dict[str, Roles]:
    table, described = source.table, source.described
    headings = parse_headings([column for column in source.number_columns if column != name_column])
    chooser = PowerColumns(kind, table, described, role, headings)
    parts = source.by(name_column) if name_column else {}
    if key(name_column or "") == "bus":
        parts = {f"bus {name}": part for name, part in parts.items()}
    wants_rows = any(matching(name, parts) for name in wanted)
    columns = chooser.choose(() if wants_rows else wanted)
    if parts and len(columns) == 1:
        by_heading = any(matching(name, table.headings) for name in wanted) and not wants_rows
        (roles,) = columns.values()
        names = chosen_names(table, list(parts), () if by_heading else wanted)
        chosen = {name: (parts[found], roles) for name, found in names.items()}
    else:
        source.check_one_curve()
        chosen, name_column = {name: (source, columns[name]) for name in (columns if wanted else sorted(columns))}, None
    table.note_code_page(chosen, "the name of a curve", "give the key encoding, such as cp1250")
    used = [heading for roles in columns.values() for heading in roles.values()]
    if not (role or wanted or described.forecast_column or described.actual_column):
        unused = replace(table, headings=[one for one in source.other_columns if one != name_column])
        unused.note_unused([*used, *(["forecast_mw", "actual_mw"] if len(used) == 1 else [])])
    units = {heading: _unit(source, heading) for heading in used}
    curves = {
        name: {one: _series(kind, part, heading, units[heading], one, name) for one, heading in roles.items()}
        for name, (part, roles) in chosen.items()
    }
    if not wanted:
        _check_no_total(kind, source, curves, name_column)
    unit = {_spelt(unit) for unit in units.values()}
    source.record(used, name_column=name_column, unit=unit.pop() if len(unit) == 1 else None, **as_keys(columns))
    return curves


def _check_no_total(kind: Kind, source: Source, curves: dict[str, Roles], name_column: str | None) -> None:
    """Ask if one curve may be the total of the others, since adding them up would count it twice.

    Curves that the user's keys name are tested only by their values, and not by their names.
    """
    if len(curves) < 2:
        return
    instants_s = np.linspace(*source.window.span_s, 24, endpoint=False)
    firsts = {name: next(iter(roles.values())) for name, roles in curves.items()}
    power_mw = {name: np.interp(instants_s, one.seconds, one.values) for name, one in firsts.items()}
    all_mw = np.sum(list(power_mw.values()), axis=0)
    words = {name: {*terms(name)} for name in curves}
    are_given = isinstance(source.described.forecast_column or source.described.actual_column, dict)

    def keys(names: Iterable[str]) -> dict[str, Any]:
        if name_column:
            return {"columns": list(names)}
        return as_keys({name: {role: series.column for role, series in curves[name].items()} for name in names})

    for name, own_mw in power_mw.items():
        others = [other for other in curves if other != name]
        is_sum = len(curves) > 2 and np.ptp(own_mw) > 0 and np.allclose(2 * own_mw, all_mw, rtol=0.002)
        doubt = f"{source.table.path}: {name or 'a curve without a name'} may be the total of {listing(others)}."
        if are_given:
            if is_sum:
                raise OpenQuestion(doubt, [keys([name]), keys(others), {"columns": list(curves)}])
        elif is_sum or names_a_total(name) or key(name) in ("", kind):
            raise OpenQuestion(doubt, [keys([name]), keys(others), keys(curves)])
        # A name that is part of all the others, like DE beside DE_north, may be their total.
        elif all(words[name] < words[other] for other in others):
            question = OpenQuestion(doubt, [keys(curves), keys([name]), keys(others)])
            source.described.doubt(question, source.table.findings)


def _spelt(unit: str) -> str:
    return unit.upper().replace("K", "k").replace("H", "h")


def _unit(source: Source, column: str) -> str:
    """The column's unit: from the key ``unit``, else its heading, else the notes, else MW."""
    if stated := source.described.unit or parse_heading(column).unit:
        units = {stated.casefold()}
    else:
        units = {parse_heading(unit).unit or "" for unit in source.noted_units(column, _UNIT)} or {"mw"}
    if len(units) > 1 or units & OTHER_UNITS:
        fault = f"its notes name {listing(map(_spelt, sorted(units)))}" if len(units) > 1 else ""
        raise OpenQuestion(
            f"{source.table.path}, column {column}: {fault or f'{min(units)} is no unit of power'}.",
            [{"unit": _spelt(unit)} for unit in sorted(units & POWER_UNITS)],
            "Give the values in mean MW. Or set unit = MW, and scale to the MW that a value of 1 means.",
        )
    return units.pop()


def _series(kind: Kind, source: Source, column: str, unit: str, role: str, name: str) -> Series:
    power_mw: Floats = source.numbers(column) * MW_PER_UNIT[unit.removesuffix("h")]
    if unit.endswith("h"):
        power_mw /= source.intervals_s() / HOUR_S
    if kind != "load" and np.any(power_mw < 0):
        # An idle farm draws a little for itself.
        faulty = power_mw < -max(0.05 * float(np.nanmax(power_mw)), 1)
        power_mw = source.plausible(power_mw, faulty, column, "is negative. Give available power")
        if slight := np.sum(power_mw < 0):
            source.table.warn("assumed", f"column {column}: {slight} slightly negative value(s) were read as 0")
        power_mw = np.maximum(power_mw, 0)
    series = source.series(column, power_mw, is_outcome=role == "actual")
    is_labelled = name and key(name) not in key(column)
    return replace(series, column=f"{column} of {name}") if is_labelled else series
