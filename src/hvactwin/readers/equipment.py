"""Reads and checks the equipment and schedule columns of ``fleet.csv``."""

from collections import defaultdict
from collections.abc import Callable, Collection
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hvactwin.core.equipment import CURVES, EQUIPMENT
from hvactwin.core.fleet import EQUIPMENT_DEFAULTS, Fleet
from hvactwin.core.timetable import parse_schedule
from hvactwin.readers.tabular.table import Table, key


def equipment_columns(table: Table) -> dict[str, NDArray[Any]]:
    columns: dict[str, NDArray[Any]] = {
        column: table.numbers(column, default)
        for column, default in EQUIPMENT_DEFAULTS.items()
        if not isinstance(default, str)
    }
    names = {"equipment": one_of(table, "equipment", EQUIPMENT), "curves": one_of(table, "curves", CURVES)}
    return columns | names | {"schedule": checked_texts(table, "schedule", parse_schedule)}


def one_of(table: Table, column: str, names: Collection[str]) -> NDArray[np.object_]:
    default = EQUIPMENT_DEFAULTS[column]
    spelt, cells = {key(name): name for name in names}, table.texts(column)
    meant = {cell: spelt.get(key(cell)) if cell else default for cell in set(cells)}
    *others, last = names
    table.refuse([meant[cell] is None for cell in cells], column, f"is unknown. Write {', '.join(others)} or {last}")
    return np.array([meant[cell] or default for cell in cells], dtype=object)


def checked_texts(table: Table, column: str, parse: Callable[[str], object], reason: str = "") -> NDArray[np.object_]:
    """A column's cells. Any that ``parse`` rejects is refused, with ``reason`` or else the error's own message."""
    cells, by_fault = table.texts(column), defaultdict[str, set[str]](set)
    for text in dict.fromkeys(cells):
        try:
            parse(text)
        except ValueError as error:
            by_fault[reason or str(error)].add(text)
    for fault, texts in by_fault.items():
        table.refuse([cell in texts for cell in cells], column, fault)
    return np.array(cells, dtype=object)


def check_equipment(table: Table, fleet: Fleet) -> None:
    cycles = fleet.stages > 0
    applies = dict.fromkeys(("deadband_k", "min_on_minutes", "min_off_minutes"), cycles)
    applies |= {"deadband_k": fleet.equipment != "modulating", "backup_heat_kw": fleet.heating}
    for column, default in EQUIPMENT_DEFAULTS.items():
        # An empty cell under ``schedule`` is valid, and means no schedule.
        if column != "schedule":
            table.refuse_blanks(column, str(default), applies.get(column, True))
    for column in ("deadband_k", "min_on_minutes", "min_off_minutes", "backup_heat_kw", "fan_kw"):
        table.refuse(getattr(fleet, column) < 0, column, "must be at least 0")
    table.refuse(cycles & (fleet.deadband_k == 0), "deadband_k", "must be above 0 for a unit that cycles. Try 0.5")
    table.refuse(fleet.deadband_k > 5, "deadband_k", "is above 5 K. Give its whole width in kelvin")
    for column in ("min_on_minutes", "min_off_minutes"):
        minutes = getattr(fleet, column)
        table.refuse(minutes > 60, column, "is more than an hour. Give minutes, not seconds")
        table.refuse((minutes > 0) & (minutes < 0.5), column, "is a few seconds. Give minutes, not hours, or 0")
    table.refuse(cycles & (fleet.p_min_kw > 0), "p_min_kw", "is above 0, but a unit that cycles turns off. Write 0")
    table.refuse(cycles & (fleet.p_max_kw == 0), "p_max_kw", "leaves nothing to cycle. Give the unit's rated kW")
    table.refuse(
        (fleet.backup_heat_kw > 0) & ~fleet.heating,
        "backup_heat_kw",
        "is strip heat, but the unit cools. Write heat under mode, or 0 here",
    )
    table.refuse(fleet.fan_kw > np.abs(fleet.p_max_kw), "fan_kw", "is above p_max_kw. Give kW, not W")
