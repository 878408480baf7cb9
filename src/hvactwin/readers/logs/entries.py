"""From a log's table to its columns in our units.

Logs hold serial numbers and the names of rooms, so no message here repeats a heading that we do not know.
"""

import re
from contextlib import suppress
from dataclasses import replace

import numpy as np

from hvactwin.core.arrays import Floats
from hvactwin.core.errors import InputError
from hvactwin.readers.findings import Findings, listing
from hvactwin.readers.logs.layouts import HEADINGS, LAYOUTS, MEASURED, PLAIN, DescribedLogs, Layout, LogColumn
from hvactwin.readers.logs.log import Entries
from hvactwin.readers.logs.modes import by_mode, runtime_of_states
from hvactwin.readers.logs.reshaping import by_hour, by_thermostat
from hvactwin.readers.logs.times import log_times
from hvactwin.readers.series.description import Description
from hvactwin.readers.series.resampling import GAP_WORDS, MISSING_CODES
from hvactwin.readers.tabular.cells import HEAD_ROWS, Sheet
from hvactwin.readers.tabular.table import LARGEST_NUMBER, Table, find_table, header_score, key
from hvactwin.readers.tabular.times import parse_zone

# A home column's values become ids. A device column holds serial numbers or rooms, so its homes are numbered instead.
HOME_COLUMNS, DEVICE_COLUMNS = ("id", "home", "home_id", "building"), ("device_id", "thermostat_id", "serial")
NO_LOG = (
    "It is no log that we know. A plain one has the columns time, indoor_c, outdoor_c, and cool_runtime_s, "
    "heat_runtime_s, power_kw or state. Give other headings like --set logs.columns.indoor_f='Room temp'."
)
_RANGES_C = {"indoor_c": (-10.0, 50.0), "outdoor_c": (-80.0, 58.0)}
_RUNNING = {"power_kw", *(f"{mode}{unit}" for mode in ("cool", "heat", "either") for unit in ("", "_s", "_daily"))}
# No home is this warm in °C, or this cold in °F.
_FAHRENHEIT_ABOVE = 45


def read_entries(sheet: Sheet, logs: DescribedLogs) -> tuple[Entries, list[str] | None, bool]:
    """The rows; the home of each, if a column tells; and whether that column holds serial numbers."""
    score = header_score((*MEASURED, *logs.headings.values(), "temp_in_00"))
    if not any(score(cells) for _, cells in sheet.rows[:HEAD_ROWS]):
        raise InputError(NO_LOG)
    table = find_table(sheet, (*HEADINGS, *logs.headings.values(), "temp_in_00"), Findings())
    table = by_hour(by_thermostat(_chosen_rows(table, logs.described), logs))
    layout = max(LAYOUTS, key=lambda one: len(_present(table, one)))
    given = {ours: table.cells(theirs) for ours, theirs in logs.headings.items() if theirs in table}
    table = _in_units_of_headings(table.renamed(dict.fromkeys(given, "")).with_columns(given) if given else table)
    columns, of_states = _columns(table, layout, set(given), logs)
    entries = Entries(layout.name, *log_times(table, logs.described), columns, _burns_fuel(table, columns))
    entries = replace(entries, of_states=of_states, in_standard_time=layout.in_standard_time)
    table.check()
    with suppress(ValueError):
        entries = replace(entries, zone=parse_zone(table.cells("time_zone")[0]) if "time_zone" in table else None)
    homes = table.first_of((*HOME_COLUMNS, *DEVICE_COLUMNS))
    return entries, table.cells(homes) if homes else None, homes in DEVICE_COLUMNS


def _columns(table: Table, layout: Layout, given: set[str], logs: DescribedLogs) -> tuple[dict[str, Floats], bool]:
    """The columns in our units, and whether runtimes come from states. ``given`` are those that the user has mapped."""
    sources = _sources(table, layout, given)
    states = "state" if "state" in given else "" if _RUNNING & sources.keys() else layout.state or PLAIN.state
    of_states = bool(states) and states in table
    if "indoor_c" not in sources or not (of_states or _RUNNING & sources.keys()):
        raise InputError(_what_is_missing(sources, logs.headings.keys() - given))
    columns = {name: _values(table, name, one) for name, one in sources.items() if not (of_states and name in _RUNNING)}
    columns = columns | runtime_of_states(table, states, logs.states) if of_states else by_mode(table, columns, layout)
    if "off_s" in columns:
        columns["off"] = (columns.pop("off_s") > 0) * 1.0
    elif setting := table.first_of(filter(None, (PLAIN.setting, layout.setting))):
        columns["off"] = np.array([cell.casefold() == "off" for cell in table.cells(setting)]) * 1.0
    return columns, of_states


def _present(table: Table, layout: Layout) -> dict[str, list[LogColumn]]:
    found = {name: [one for one in sources if one.heading in table] for name, sources in layout.sources.items()}
    return {name: sources for name, sources in found.items() if sources}


def _in_units_of_headings(table: Table) -> Table:
    """Strip from cells a unit that their heading also states. A conflicting unit stays, and is refused later."""
    headed = table.with_units_headed()
    known = {key(heading) for heading in MEASURED}
    changed = (old for old, new in zip(table.headings, headed.headings, strict=True) if key(old) != key(new))
    return table if any(key(old) in known for old in changed) else headed


def _sources(table: Table, layout: Layout, given: set[str]) -> dict[str, list[LogColumn]]:
    """The source columns for each of ours: first those that the user names, then a plain log's, then the layout's."""
    theirs = _present(table, layout)
    is_open = layout.in_either_unit and "indoor_c" in theirs
    if is_open and np.nanmedian([*_readings(table, theirs["indoor_c"][0].heading), 0]) > _FAHRENHEIT_ABOVE:
        for name in (name for name in theirs if name.endswith("_c")):
            theirs[name] = [LogColumn(one.heading, 1 / 1.8, -32 / 1.8) for one in theirs[name]]
    ours = {
        name: [one for one in sources if one.heading.lower() in given] or sources
        for name, sources in _present(table, PLAIN).items()
    }
    replaced = {name.removesuffix("_s") for name in ours}
    replaced |= {"either"} if replaced & {"cool", "heat"} else set()
    return {name: one for name, one in theirs.items() if name.removesuffix("_s") not in replaced} | ours


def _what_is_missing(sources: dict[str, list[LogColumn]], absent: set[str]) -> str:
    if not sources:
        return NO_LOG
    cures = [f"It lacks the heading that logs.columns gives for {listing(sorted(absent))}."] * bool(absent)
    if "indoor_c" not in sources:
        cures.append(
            "It has no indoor temperature that we know. Give its heading as logs.columns.indoor_c or indoor_f."
        )
    if not _RUNNING & sources.keys():
        cures.append(
            "It has no runtime that we know. Give its heading like --set logs.columns.cool_runtime_s='AC seconds', or "
            "as heat_runtime_s, either with _min, _share or _pct for _s, or as power_kw or state."
        )
    return " ".join(cures) if "indoor_c" in sources or _RUNNING & sources.keys() or absent else NO_LOG


def _chosen_rows(table: Table, described: Description) -> Table:
    """Keep the rows that ``logs.rows`` selects. For privacy, the error lists none of the log's headings or cells."""
    for column, values in described.rows.items():
        table = table.take(index for index, cell in enumerate(table.cells(column)) if cell in values)
        if not len(table):
            raise InputError(f"It has none of the rows that logs.rows asks for in {column}. Correct the key.")
    return table


def _readings(table: Table, heading: str, may_be_unused: bool = False) -> Floats:
    """A column's numbers, with NaN for blanks and missing-value codes and words; for any word if ``may_be_unused``."""
    values, unreadable, ambiguous = table.parsed(heading)
    if unreadable.any():
        cells = table.cells(heading)
        unreadable &= [not (GAP_WORDS.fullmatch(cell) or cell.startswith("#")) for cell in cells]
        is_word = unreadable & [not re.search(r"\d", cell) for cell in cells]
        unreadable &= ~(is_word & (may_be_unused or is_word.mean() < 0.01))
    table.refuse(unreadable, heading, "is not a number. Write the number alone")
    table.refuse(ambiguous, heading, "may hold decimals or thousands. Give --set logs.decimal_mark=. or ,")
    table.refuse(huge := np.abs(values) > LARGEST_NUMBER, heading, "is out of range. Give a finite number")
    return np.where(np.isin(values, (*MISSING_CODES, -99.9, -99)) | huge, np.nan, values)


def _values(table: Table, name: str, sources: list[LogColumn]) -> Floats:
    """One of our columns, from the first source that has values. A runtime is their maximum, as some may be all 0."""
    values: Floats = np.full(len(table), np.nan)
    for heading, scale, shift in sources:
        if name.endswith("_s") or np.isnan(values).all():
            read = _readings(table, heading, may_be_unused="setpoint" in name) * scale + shift
            values = np.fmax(values, _plausible(table, name, heading, read))
    return values.astype(np.float32)


def _plausible(table: Table, name: str, heading: str, values: Floats) -> Floats:
    """Replace out-of-range values by NaN. If over a fifth of the nonzero ones are, refuse them as in a wrong unit."""
    if name.endswith("_c"):
        (low, high), cure = _RANGES_C.get(name, (-40, 50)), "is no such temperature. Check the unit in its heading"
    elif name.endswith(("_s", "_kw", "_m2")):
        low, high, cure = -50 if "ghi" in name else -0.05, np.inf, "is below 0. Correct it"
    else:
        low, high, cure = -0.05, 1.05, "is more than the whole step. Name the column with _pct or _s for _share"
    stray = (values < low) | (values > high)
    if stray.sum() > 0.2 * np.count_nonzero(~np.isnan(values) & (values != 0)):
        table.refuse(stray, heading, cure)
    return np.where(stray, np.nan, values if name.endswith("_c") else np.maximum(values, 0))


def _burns_fuel(table: Table, columns: dict[str, Floats]) -> bool | None:
    """Whether the home heats with fuel, or None if the rows do not tell.

    Only a heat pump has a reversing valve (O/B) wire or strip heat, or heats by compressor.
    """
    modes, wired = {cell.casefold() for cell in table.cells("System Mode")}, set(table.cells("has_ob_wire"))
    if "True" in wired or any(mode.startswith("compressorheat") for mode in modes):
        return False
    has_strips = np.nansum(columns.get("backup_s", 0)) > 0
    return True if wired == {"False"} or ("heatstage1on" in modes and not has_strips) else None
