"""Derives cooling and heating runtimes from a log that gives the mode or the state as words or codes."""

import re
from collections.abc import Mapping

import numpy as np

from hvactwin.core.arrays import Floats
from hvactwin.core.errors import InputError
from hvactwin.readers.findings import listing
from hvactwin.readers.logs.layouts import Layout
from hvactwin.readers.tabular.table import Table, key

_STATES = {
    "cool": ("cool", "cooling", "drying"),
    "heat": ("heat", "heating"),
    "backup": ("aux", "auxheat", "emergencyheat"),
}
_AT_REST = ("idle", "off", "fan", "fanonly", "standby", "preheating", "defrosting")
_UNKNOWN = ("", "unavailable", "unknown", "offline")
# What the unit does comes before what it is set to do.
_MODE_COLUMNS = ("mode", "Compressor Mode", "hvac_mode", "System Mode", "System Setting")


def runtime_of_states(table: Table, column: str, given: Mapping[str, tuple[str, ...]]) -> dict[str, Floats]:
    """For each mode, 1 in the rows whose state runs it. If the user has ``given`` states, any other means idle."""

    def plain(cell: str) -> str:
        return key(re.sub(r"[.,]0+$", "", cell).replace("-", "minus", cell.startswith("-")))

    cells = table.texts(column)
    spelt = {cell: plain(cell) for cell in dict.fromkeys(cells)}
    meanings = {mode: tuple(map(plain, states)) for mode, states in given.items()} or _STATES
    known = {*_AT_REST, *_UNKNOWN, *(state for states in meanings.values() for state in states)}
    if not given and (unknown := sorted(cell for cell, state in spelt.items() if state not in known)):
        raise InputError(
            f"What {listing(unknown)} in its column {column} mean is not known. Say in which states the unit runs, "
            f"like --set logs.states.cool={unknown[-1][:60]}, and logs.states.heat or logs.states.backup."
        )
    states = np.array([spelt[cell] for cell in cells])
    running = {mode: np.isin(states, own) for mode, own in meanings.items()}
    return {
        mode: np.where(np.isin(states, _UNKNOWN), np.nan, runs)
        for mode, runs in running.items()
        if mode != "backup" or runs.any()
    }


def by_mode(table: Table, columns: dict[str, Floats], layout: Layout) -> dict[str, Floats]:
    """Where one column holds the runtime of both modes, each row's goes to the mode that the row names."""
    present = [name for name in columns if re.fullmatch(r"(cool|heat|either)(_s)?", name)]
    if layout.stages_add:
        for name in (name for name in present if name.endswith("_s") and "either_high_s" in columns):
            columns = columns | {name: columns[name] + np.nan_to_num(columns["either_high_s"])}
    if not present or not all(np.array_equal(columns[one], columns[present[0]], equal_nan=True) for one in present):
        return columns
    column, total = table.first_of(_MODE_COLUMNS), columns[present[0]]
    own = present[0].removesuffix("_s") if len(present) == 1 else "either"
    if (own != "either" and not column) or not np.nansum(total):
        return {name.replace("either", "cool"): values for name, values in columns.items()}
    cells = [cell.casefold() for cell in table.cells(column or "mode")]
    says = {mode: np.array([mode in cell for cell in cells]) for mode in ("cool", "heat")}
    unsaid = says["cool"] == says["heat"]
    if own == "either" and np.nansum(total[unsaid]) > 0.1 * np.nansum(total):
        raise InputError(
            f"It has one runtime for both modes, and {f'its column {column}' if column else 'no column'} "
            f"{'often does not say' if column else 'says'} whether the unit cools or heats. Name a column that does in "
            "logs.columns.mode, or give the runtime as logs.columns.cool_runtime_s or heat_runtime_s alone."
        )
    parted = {name: values for name, values in columns.items() if not name.startswith(("cool", "heat", "either"))}
    parted |= {name: values for name, values in columns.items() if "setpoint" in name}
    highs = [values for name, values in columns.items() if name.endswith("_high_s")][:1]
    for ending, values in zip(("_s" * present[0].endswith("_s"), "_high_s"), (total, *highs), strict=False):
        for mode, is_said in says.items():
            share = np.where(unsaid, np.nan if own == "either" else own == mode, is_said)
            parted[mode + ending] = np.where(values == 0, 0, values * share)
    return parted
