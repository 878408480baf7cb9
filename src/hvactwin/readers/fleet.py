"""Reads ``fleet.csv``, which has a row for each building or kind of building."""

from pathlib import Path
from typing import Any

import numpy as np

from hvactwin.core.arrays import Bools
from hvactwin.core.fleet import EQUIPMENT_DEFAULTS, ERROR_DEFAULTS, FIT_ERRORS, Fleet, correlation_root
from hvactwin.readers import limits
from hvactwin.readers.equipment import check_equipment, checked_texts, equipment_columns
from hvactwin.readers.findings import Findings
from hvactwin.readers.fleet_units import check_cop, unit_slips
from hvactwin.readers.tabular.cells import least_rows
from hvactwin.readers.tabular.table import Table, header_score, read_table

POSITIVE = ("ua_kw_per_k", "hm_kw_per_k", "ca_kwh_per_k", "cm_kwh_per_k", "cop")
REQUIRED = (*POSITIVE, "mass_fraction", "p_min_kw", "p_max_kw", "setpoint_c", "band_k")
OPTIONAL = ("count", "mode", "internal_gain_kw", "solar_aperture_m2", "initial_air_c", "initial_mass_c")
COLUMNS = ("id", *REQUIRED, *OPTIONAL, *EQUIPMENT_DEFAULTS, *ERROR_DEFAULTS)
IS_HEATING = {"": False, "cool": False, "cooling": False, "heat": True, "heating": True}
_DEFAULTS_IN_WORDS = {
    "count": "1",
    "mode": "cool",
    "initial_air_c": "setpoint_c",
    "initial_mass_c": "initial_air_c",
    **dict.fromkeys(("internal_gain_kw", "solar_aperture_m2", *FIT_ERRORS), "0"),
}


def read_fleet(path: Path, findings: Findings) -> tuple[Fleet, list[str]]:
    """The buildings, and each one's entry in the optional column ``fleet``."""
    table = read_table(path, COLUMNS, findings, limits.BUILDINGS)
    table.note_unused((*COLUMNS, "fleet"))
    required: dict[str, Any] = {column: table.numbers(column) for column in REQUIRED}
    initial_air_c = table.numbers("initial_air_c", required["setpoint_c"])
    fleet = Fleet(
        id=np.array(table.names("id"), dtype=object),
        count=table.numbers("count", 1),
        heating=_heating(table),
        internal_gain_kw=table.numbers("internal_gain_kw", 0),
        solar_aperture_m2=table.numbers("solar_aperture_m2", 0),
        initial_air_c=initial_air_c,
        initial_mass_c=table.numbers("initial_mass_c", initial_air_c),
        **required,
        **equipment_columns(table),
        **_fit_errors(table),
    )
    for column, default in _DEFAULTS_IN_WORDS.items():
        table.refuse_blanks(column, default)
    _check_ranges(table, fleet)
    check_cop(table, fleet.cop)
    for faulty, column, reason in unit_slips(vars(fleet)):
        table.refuse(faulty, column, reason)
    check_equipment(table, fleet)
    # A fleet may well be named NA.
    owners = table.cells("fleet")
    if any(owners):
        table.refuse([owner in ("", "#N/A") for owner in owners], "fleet", "holds no value. Name the row's fleet")
    table.check()
    return fleet, owners


def least_fleet_rows(path: Path) -> int:
    """A quick lower bound on a file's rows, to check several files against the limit before reading any."""
    return least_rows(path, header_score(COLUMNS))


def _heating(table: Table) -> Bools:
    modes = [cell.casefold() for cell in table.cells("mode")]
    table.refuse([mode not in IS_HEATING for mode in modes], "mode", "is no mode. Write cool or heat")
    return np.array([IS_HEATING.get(mode, False) for mode in modes])


def _fit_errors(table: Table) -> dict[str, Any]:
    errors = {column: table.numbers(column, 0) for column in FIT_ERRORS}
    for column, values in errors.items():
        table.refuse((values < 0) | (values > 2), column, "must be from 0 to 2: it is a share, not a percentage")
    cure = "is not six correlations that fit together. Separate them by spaces, or leave the cell empty"
    return errors | {"error_correlations": checked_texts(table, "error_correlations", correlation_root, cure)}


def _check_ranges(table: Table, fleet: Fleet) -> None:
    for column in (*POSITIVE, "count"):
        table.refuse(getattr(fleet, column) <= 0, column, "must be above 0")
    for column in (
        "p_min_kw",
        "p_max_kw",
        "band_k",
        "internal_gain_kw",
        "solar_aperture_m2",
        "mass_fraction",
    ):
        table.refuse(getattr(fleet, column) < 0, column, "must be at least 0")
    table.refuse(fleet.mass_fraction > 1, "mass_fraction", "must be at most 1: it is a share, not a percentage")
    table.refuse(fleet.p_min_kw > fleet.p_max_kw, "p_min_kw", "is above p_max_kw. Swap or correct them")
    table.refuse(fleet.band_k > 20, "band_k", "is above 20 K. Give the half-width of the comfort band")
    for column, highest_c in (("setpoint_c", 39), ("initial_air_c", 50), ("initial_mass_c", 50)):
        given = np.array([bool(cell) for cell in table.cells(column)])
        outside = (getattr(fleet, column) < -40) | (getattr(fleet, column) > highest_c)
        table.refuse(outside & given, column, f"is not between -40 and {highest_c} °C. Convert it to Celsius")
