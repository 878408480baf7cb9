"""Reshapes Home Assistant's history and EPA's daily rows into a row for each home and time."""

import re
from dataclasses import replace

import numpy as np

from hvactwin.core.errors import InputError
from hvactwin.readers.logs.layouts import DescribedLogs
from hvactwin.readers.logs.times import log_times
from hvactwin.readers.tabular.table import Table

_OUTDOOR_SENSOR = re.compile(r"sensor\..*(outside|outdoor|exterior|external|aussen).*temp.*")
_CLIMATE = ("state", "current_temperature", "hvac_action", "temperature", "target_temp_high", "target_temp_low")
_OF_AN_HOUR = re.compile(r"(.+?)(?:_runtime)?_([01]\d|2[0-3])")


def by_thermostat(table: Table, logs: DescribedLogs) -> Table:
    """Merge Home Assistant's rows, one for each change of an entity, into each thermostat's with the outdoor sensor."""
    if not all(column in table for column in ("entity_id", "state", "last_changed", "current_temperature")):
        return table
    entities = table.cells("entity_id")
    if not any(table.cells("hvac_action")) or not any(one.startswith("climate.") for one in entities):
        raise InputError("No climate entity in it has an hvac_action. Give the history of one that says when it runs.")
    named = [logs.headings[name] for name in ("outdoor_c", "outdoor_f") if name in logs.headings]
    outdoor = [one for one in dict.fromkeys(entities) if (one in named if named else _OUTDOOR_SENSOR.fullmatch(one))]
    if len(outdoor) > 1 or len(outdoor) < len(named):
        raise InputError(
            f"It has {len(outdoor)} outdoor sensors{' of that name' * bool(named)}. Give the entity_id of one, like "
            "--set logs.columns.outdoor_c=sensor.porch_temperature. It is read in the thermostat's unit."
        )
    clock_s, offset_s = log_times(table, logs.described)
    order = np.argsort(clock_s - np.nan_to_num(offset_s), kind="stable").tolist()
    times, cells, rows = table.cells("last_changed"), list(zip(*map(table.cells, _CLIMATE), strict=True)), []
    for thermostat in (one for one in dict.fromkeys(entities) if one.startswith("climate.")):
        last, outside = ("",) * len(_CLIMATE), ""
        for index in (index for index in order if entities[index] in (thermostat, *outdoor)):
            last, outside = (cells[index], outside) if entities[index] == thermostat else (last, cells[index][0])
            setting, indoor, action, single, high, low = last
            outside = "" if outside in ("unavailable", "unknown") else outside
            values = [setting, indoor, action or setting * (setting == "off"), high or single, low or single, outside]
            rows.append((table.rows[index][0], [thermostat, times[index], *values]))
    headings = ["device_id", "last_changed", *_CLIMATE[:3], *_CLIMATE[4:], "outside_temperature"]
    return replace(table, headings=headings, rows=rows)


def by_hour(table: Table) -> Table:
    """Turn EPA's row for each day, with a column for each hour, into hourly rows. Each repeats the day's runtime."""
    if "temp_in_00" not in table or "date" not in table:
        return table
    hourly = {(found[1], found[2]): found[0] for found in map(_OF_AN_HOUR.fullmatch, table.headings) if found}
    names = list(dict.fromkeys(name for name, _ in hourly))
    daily = [one for one in ("thermostat_id", "cool_runtime", "heat_runtime") if one in table]
    days, of_day, rows = table.cells("date"), [table.cells(one) for one in daily], []
    for hour in (f"{hour:02}" for hour in range(24)):
        of_hour = [table.cells(hourly.get((name, hour), "none")) for name in names]
        for (number, _), day, *cells in zip(table.rows, days, *of_day, *of_hour, strict=True):
            rows.append((number, [day, f"{hour}:00", *cells]))
    return replace(table, headings=["date", "time", *daily, *names], rows=sorted(rows, key=lambda row: row[0]))
