"""Which headings mean what in the logs of ecobee, EPA and Nest, and in a plain table.

Logs hold serial numbers and the names of rooms, so no message here repeats a heading or a cell that we do not know.
"""

import csv
import json
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hvactwin.core.arrays import Floats
from hvactwin.core.errors import InputError
from hvactwin.readers.findings import Findings, suggestion
from hvactwin.readers.logs.log import Entries
from hvactwin.readers.logs.times import log_times
from hvactwin.readers.series.description import Description
from hvactwin.readers.series.download import OWN_TIME_COLUMNS
from hvactwin.readers.series.resampling import GAP_WORDS, MISSING_CODES
from hvactwin.readers.tabular.cells import HEAD_ROWS, Sheet
from hvactwin.readers.tabular.table import LARGEST_NUMBER, Table, find_table, header_score, key
from hvactwin.readers.tabular.times import parse_zone

# The values of the first become ids. Those of the second are serial numbers, so their homes are numbered.
HOME_COLUMNS, DEVICE_COLUMNS = ("id", "home", "home_id", "building"), ("device_id", "thermostat_id", "serial")
_RANGES_C = {"indoor_c": (-10, 50), "outdoor_c": (-80, 58)}


class LogColumn(NamedTuple):
    heading: str
    scale: float = 1.0
    shift: float = 0.0


def _degrees(form: str, *names: str) -> tuple[LogColumn, ...]:
    return tuple(
        source
        for name in names
        for source in (LogColumn(form.format(name, "C")), LogColumn(form.format(name, "F"), 1 / 1.8, -32 / 1.8))
    )


def _each(*headings: str, scale: float = 1.0) -> tuple[LogColumn, ...]:
    return tuple(LogColumn(heading, scale) for heading in headings)


@dataclass(frozen=True)
class Layout:
    """For each of our columns, the headings that give it. The first found counts; strip heat takes the longest."""

    name: str
    sources: dict[str, tuple[LogColumn, ...]]
    setting: str = ""  # the column that says "off"


LAYOUTS = (
    Layout(
        "ecobee",
        {
            "indoor_c": _degrees("{} ({})", "Current Temp", "Thermostat Temperature"),
            "outdoor_c": _degrees("{} ({})", "Outdoor Temp"),
            "cool_setpoint_c": _degrees("{} ({})", "Cool Set Temp"),
            "heat_setpoint_c": _degrees("{} ({})", "Heat Set Temp"),
            "cool_s": _each("Cool Stage 1 (sec)"),
            "cool_high_s": _each("Cool Stage 2 (sec)"),
            "heat_s": _each("Heat Stage 1 (sec)"),
            "heat_high_s": _each("Heat Stage 2 (sec)"),
            "backup_s": _each("Aux Heat 1 (sec)"),
        },
        setting="System Setting",
    ),
    Layout(
        "EPA",
        {
            "indoor_c": (LogColumn("temp_in", 1 / 1.8, -32 / 1.8),),
            "cool_s": _each("cool_runtime_stg1", "cool_runtime_equiv", scale=60),
            "cool_high_s": _each("cool_runtime_stg2", scale=60),
            "heat_s": _each("heat_runtime_stg1", "heat_runtime_equiv", scale=60),
            "heat_high_s": _each("heat_runtime_stg2", scale=60),
            "backup_s": _each("auxiliary_heat_runtime", "emergency_heat_runtime", scale=60),
        },
    ),
    Layout(
        "Nest",
        {
            "indoor_c": _each("indoor_temp"),
            "outdoor_c": _each("outdoor_temp", "weather_temp"),
            "cool_setpoint_c": _each("cooling_target"),
            "heat_setpoint_c": _each("heating_target"),
            "cool_s": _each("cooling_time"),
            "cool_high_s": _each("cool_stage2_time"),
            "heat_s": _each("heating_time"),
            "heat_high_s": _each("heat_stage2_time"),
            "backup_s": _each("aux_heat_time", "emergency_heat_time"),
            "off_s": _each("off_mode_time"),
        },
    ),
    Layout(
        "plain",
        {
            "indoor_c": _degrees("{}_{}", "indoor"),
            "outdoor_c": _degrees("{}_{}", "outdoor"),
            "cool_setpoint_c": _degrees("{}_{}", "cool_setpoint", "setpoint"),
            "heat_setpoint_c": _degrees("{}_{}", "heat_setpoint", "setpoint"),
            "cool_s": _each("cool_runtime_s"),
            "cool_high_s": _each("cool_stage2_runtime_s"),
            "heat_s": _each("heat_runtime_s"),
            "heat_high_s": _each("heat_stage2_runtime_s"),
            "backup_s": _each("backup_runtime_s"),
            "power_kw": (LogColumn("power_kw"), LogColumn("power_w", 1e-3)),
            "ghi_w_per_m2": _each("ghi_w_per_m2", "ghi"),
        },
        setting="mode",
    ),
)
_MEASURED = [source.heading for layout in LAYOUTS for sources in layout.sources.values() for source in sources]
HEADINGS = (*OWN_TIME_COLUMNS, *_MEASURED)
_NO_LOG = (
    "It is no log that we know. A plain one has the columns time, indoor_c, outdoor_c, and cool_runtime_s, "
    "heat_runtime_s or power_kw. Give other headings like --set logs.columns.indoor_f='Room temp'."
)


class DescribedLogs(NamedTuple):
    """What the user says of them."""

    described: Description
    headings: dict[str, str]  # ours, by the letters and digits of theirs


UNDESCRIBED = DescribedLogs(Description("logs"), {})


def described_logs(described: Description, columns: dict[str, str]) -> DescribedLogs:
    """``columns`` has their heading for each of a plain log's."""
    ours = ["id", "mode", *(source.heading.lower() for sources in LAYOUTS[-1].sources.values() for source in sources)]
    if unknown := [name for name in columns if name not in ours]:
        raise InputError(f"logs.columns.{unknown[0]}: is no column of a plain log. {suggestion(unknown[0], ours)}")
    return DescribedLogs(described, {key(theirs): name for name, theirs in columns.items()})


def is_nest(text: str) -> bool:
    return text.lstrip('" \n').startswith("{") and "interval_start" in text[:2000]


def nest_rows(text: str) -> list[tuple[int, list[str]]]:
    """Takeout writes a JSON object to a line, and may wrap each in the quotes of a CSV cell."""
    names = ["interval_start", "device_id", "time_zone", "has_ob_wire"]
    names += [source.heading for sources in LAYOUTS[2].sources.values() for source in sources]
    rows = [(0, names)]
    for number, line in enumerate(text.split("\n"), 1):
        if line := line.strip():
            try:
                entry = json.loads(next(csv.reader([line]))[0] if line.startswith('"') else line)
                rows.append((number, ["" if entry.get(name) is None else str(entry[name]) for name in names]))
            except (ValueError, AttributeError, csv.Error, RecursionError):
                raise InputError(f"Line {number} is no JSON object. Fetch the file again.") from None
    return rows


def serial_in(sheet: Sheet) -> str:
    """What an ecobee's preamble gives as its identifier."""
    marked = (
        cells for _, cells in sheet.rows[:HEAD_ROWS] if list(map(key, cells[1:3])) == ["thermostat", "identifier"]
    )
    return next(("".join(cells[3:4]) for cells in marked), "")


def read_entries(sheet: Sheet, logs: DescribedLogs) -> tuple[Entries, list[str] | None, bool]:
    """The rows; the home of each, if a column tells; and whether that column holds serial numbers."""
    score = header_score((*_MEASURED, *logs.headings))
    if not any(score(cells) for _, cells in sheet.rows[:HEAD_ROWS]):
        raise InputError(_NO_LOG)
    table = find_table(sheet, (*HEADINGS, *logs.headings), Findings()).renamed(logs.headings)
    table = _chosen_rows(table, logs.described)
    layout = max(LAYOUTS, key=lambda one: sum(bool(_found(table, sources)) for sources in one.sources.values()))
    columns = {
        name: _values(table, name, found) for name, one in layout.sources.items() if (found := _found(table, one))
    }
    if "indoor_c" not in columns or not columns.keys() & {"cool_s", "heat_s", "power_kw"}:
        raise InputError(_NO_LOG)
    if "off_s" in columns:
        columns["off"] = (columns.pop("off_s") > 0) * 1.0
    elif layout.setting and layout.setting in table:
        columns["off"] = np.array([cell.casefold() == "off" for cell in table.cells(layout.setting)]) * 1.0
    entries = Entries(layout.name, *log_times(table, logs.described), columns, _burns_fuel(table))
    table.check()
    with suppress(ValueError):
        entries = replace(entries, zone=parse_zone(table.cells("time_zone")[0]) if "time_zone" in table else None)
    homes = table.first_of((*HOME_COLUMNS, *DEVICE_COLUMNS))
    return entries, table.cells(homes) if homes else None, homes in DEVICE_COLUMNS


def _found(table: Table, sources: tuple[LogColumn, ...]) -> list[LogColumn]:
    return [source for source in sources if source.heading in table]


def _chosen_rows(table: Table, described: Description) -> Table:
    """Unlike that of series, its refusal lists none of the log's headings or cells."""
    for column, values in described.rows.items():
        table = table.take(index for index, cell in enumerate(table.cells(column)) if cell in values)
        if not len(table):
            raise InputError(f"It has none of the rows that logs.rows asks for in {column}. Correct the key.")
    return table


def _readings(table: Table, heading: str) -> Floats:
    """NaN for blanks, and for the codes and words that stand for them."""
    values, unreadable, ambiguous = table.parsed(heading)
    if unreadable.any():
        unreadable &= [not GAP_WORDS.fullmatch(cell) for cell in table.cells(heading)]
    table.refuse(unreadable, heading, "is not a number. Write the number alone")
    table.refuse(ambiguous, heading, "may hold decimals or thousands. Give --set logs.decimal_mark=. or ,")
    table.refuse(huge := np.abs(values) > LARGEST_NUMBER, heading, "is out of range. Give a finite number")
    return np.where(np.isin(values, (*MISSING_CODES, -99.9, -99)) | huge, np.nan, values)


def _values(table: Table, name: str, sources: list[LogColumn]) -> Floats:
    """From the first source that holds any."""
    values: Floats = np.full(len(table), np.nan)
    for heading, scale, shift in sources:
        if name == "backup_s" or np.isnan(values).all():
            read = _readings(table, heading) * scale + shift
            values = np.fmax(values, _plausible(table, name, heading, read))
    return values.astype(np.float32)


def _plausible(table: Table, name: str, heading: str, values: Floats) -> Floats:
    """A stray value is a gap. Many of them are a wrong unit."""
    low, high = _RANGES_C.get(name, (-40, 50) if name.endswith("_c") else (-50 if "ghi" in name else -0.05, np.inf))
    stray = (values < low) | (values > high)
    if stray.sum() > 0.2 * np.count_nonzero(~np.isnan(values)):
        cure = (
            "is no such temperature. Check the unit in its heading" if name.endswith("_c") else "is below 0. Correct it"
        )
        table.refuse(stray, heading, cure)
    return np.where(stray, np.nan, values if name.endswith("_c") else np.maximum(values, 0))


def _burns_fuel(table: Table) -> bool:
    """Only a heat pump has a reversing wire, or heats with its compressor."""
    modes = {cell.casefold() for cell in table.cells("System Mode")}
    return ("heatstage1on" in modes and "compressorheatstage1on" not in modes) or set(table.cells("has_ob_wire")) == {
        "False"
    }
