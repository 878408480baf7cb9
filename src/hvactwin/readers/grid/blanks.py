"""Which empty cells of a grid's tables mean something, and which are gaps that a default must not fill."""

import numpy as np

from hvactwin.core.arrays import Bools
from hvactwin.core.outages import ASSUMED_REPAIR_H
from hvactwin.readers.grid.rows import in_service
from hvactwin.readers.tabular.table import Table

COMMITMENT_GAPS = {
    "min_up_h": "1",
    "min_down_h": "1",
    "startup_notice_h": "0",
    "initial_on_h": "min_up_h or more, so on and free to stop",
}
# By table, the columns that must be filled in every row or in none, each with its default in words.
_GAPS = {
    "generators": COMMITMENT_GAPS | dict.fromkeys(("p_min_mw", "startup_cost_usd", "shutdown_cost_usd"), "0"),
    "storage": {
        "charge_mw": "discharge_mw",
        "round_trip_efficiency": "0.85",
        "initial_mwh": "half of energy_mwh",
        "end_value_usd_per_mwh": "the median of the units' marginal costs",
    },
    "links": {"least_mw": "the negative of limit_mw"},
}
_MEANINGS = {
    "generators": {"ramp_mw_per_h": "no limit", "initial_p_mw": "any output"},
    "branches": {"limit_mw": "no limit", "tap_ratio": "no transformer", "shift_deg": "no phase shifter"},
    "loads": {"area": "no area"},
}


def check_blanks(table: Table, name: str) -> None:
    """Refuse the blanks that the grid table ``name`` may not have. Rows that are out of service need no values."""
    if name != "loads":
        table.refuse_blanks("status", "1, in service")
        table = in_service(table)
    if name == "generators":
        table = table.take(np.flatnonzero(table.numbers("p_max_mw") != 0))
        _check_costs(table, table.blank("cost_points"))
        check_outage_blanks(table)
        table.refuse_blanks("co2_fixed_t_per_h", "0", applies=~table.blank("co2_t_per_mwh"))
    for column, default in _GAPS.get(name, {}).items():
        table.refuse_blanks(column, default)
    for column, meaning in _MEANINGS.get(name, {}).items():
        table.refuse_failed_lookups(column, meaning)


def check_outage_blanks(units: Table) -> None:
    units.refuse_blanks("forced_outage_rate", "0, which never fails")
    units.refuse_blanks("mean_repair_h", f"{ASSUMED_REPAIR_H:g}", applies=units.numbers("forced_outage_rate", 0) > 0)


def _check_costs(units: Table, is_polynomial: Bools) -> None:
    linear = "cost_linear_usd_per_mwh"
    if linear in units or "cost_points" in units:
        units.refuse(is_polynomial & units.blank(linear), linear, "holds no value. Give a cost here or in cost_points")
    for column in ("cost_fixed_usd_per_h", "cost_quadratic_usd_per_mw2h"):
        units.refuse_blanks(column, "0", applies=is_polynomial)
