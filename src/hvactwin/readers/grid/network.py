"""Builds and checks a grid from tables in our own columns, to which each file format is first converted."""

from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np

from hvactwin.core.arrays import Bools, Floats, Ints
from hvactwin.core.errors import InputError
from hvactwin.core.grid import Branches, Grid
from hvactwin.readers import limits
from hvactwin.readers.findings import Findings, listing
from hvactwin.readers.grid.generators import read_generators
from hvactwin.readers.grid.rows import in_service, row_names
from hvactwin.readers.tabular.table import Table

BRANCH_COLUMNS = ("name", "from_bus", "to_bus", "x_pu", "limit_mw", "tap_ratio", "shift_deg", "status")
LOAD_COLUMNS = ("bus", "share", "p_mw", "area")
SMALLEST_X_PU = 1e-5


@dataclass(frozen=True)
class Network:
    grid: Grid
    areas: dict[str, list[int]]  # bus numbers, where the source groups them


def build_network(generators: Table, branches: Table, loads: Table, x_scale: float = 1.0) -> Network:
    """``x_scale`` brings reactances to the 100 MVA base."""
    check_count(str(generators.path), len(generators), limits.GENERATORS, "units")
    check_count(str(branches.path), len(branches), limits.BRANCHES, "branches")
    local = Findings()
    units = local.attempt(read_generators, generators)
    lines = local.attempt(_read_branches, branches, x_scale)
    demand = local.attempt(_read_loads, loads)
    if units is None or lines is None or demand is None:
        raise local.error()
    load_bus, load_weight = demand
    buses = _connected_buses(branches, lines, units.bus, load_bus, load_weight)
    lines = _only(lines, np.isin(lines.from_bus, buses))
    weight = np.zeros(len(buses))
    loaded = load_weight != 0
    np.add.at(weight, np.searchsorted(buses, load_bus[loaded]), load_weight[loaded])
    grid = Grid(
        buses=tuple(buses.tolist()),
        load_share=shares(weight),
        branches=replace(
            lines,
            from_bus=np.searchsorted(buses, lines.from_bus),
            to_bus=np.searchsorted(buses, lines.to_bus),
        ),
        generators=replace(units, bus=np.searchsorted(buses, units.bus)),
    )
    _check_flows_exist(branches, grid)
    areas: dict[str, list[int]] = {}
    for area, bus in compress(zip(loads.cells("area"), load_bus.tolist(), strict=True), np.isin(load_bus, buses)):
        areas.setdefault(area, []).append(bus)
    return Network(grid, areas)


def check_count(place: str, count: int, most: int, things: str) -> None:
    if count > most:
        raise InputError(f"{place}: {count:,} {things}, over the limit of {most:,}. Reduce the network.")


def shares(weight: Floats) -> Floats:
    """The weights scaled to sum to 1. If they already do they are kept, so a written grid reads back exactly."""
    total = weight.sum()
    return weight if abs(total - 1) < 1e-12 else weight / total


def _only(lines: Branches, kept: Bools) -> Branches:
    def cut(values: Any) -> Any:
        return tuple(compress(values, kept)) if isinstance(values, tuple) else values[kept]

    return replace(lines, **{name: cut(values) for name, values in vars(lines).items()})


def _read_branches(table: Table, x_scale: float) -> Branches:
    table = in_service(table)
    names = row_names(table, "L")
    from_bus, to_bus = table.whole_numbers("from_bus"), table.whole_numbers("to_bus")
    x_pu = table.numbers("x_pu") * x_scale
    tap_ratio, shift_deg = table.numbers("tap_ratio", 1), table.numbers("shift_deg", 0)
    limit_mw = table.numbers("limit_mw", np.inf, infinite=True)
    if not table.problems:
        table.refuse(from_bus == to_bus, "to_bus", "is also the bus that it comes from. Correct or remove it")
    table.refuse(limit_mw < 0, "limit_mw", "is negative. Give MW, or 0 for no limit")
    table.refuse((tap_ratio != 0) & ((tap_ratio < 0.1) | (tap_ratio > 10)), "tap_ratio", "is no ratio near 1")
    table.refuse(np.abs(shift_deg) > 360, "shift_deg", "is no angle in degrees")
    table.check()
    if (shorted := np.abs(x_pu) < SMALLEST_X_PU).any():
        table.warn("assumed", f"no reactance in {listing(compress(names, shorted))}; {SMALLEST_X_PU:g} pu is used")
    return Branches(
        name=tuple(names),
        from_bus=from_bus,
        to_bus=to_bus,
        x_pu=np.where(shorted, SMALLEST_X_PU, x_pu),
        tap_ratio=np.where(tap_ratio == 0, 1, tap_ratio),
        shift_deg=shift_deg,
        limit_mw=np.where(limit_mw == 0, np.inf, limit_mw),
    )


def _read_loads(table: Table) -> tuple[Ints, Floats]:
    column = "p_mw" if "p_mw" in table and "share" not in table else "share"
    bus, weight = table.whole_numbers("bus"), table.numbers(column) + table.numbers("shunt_mw", 0)
    table.check()
    if weight.sum() <= 1e-9 * np.abs(weight).sum():
        raise InputError(f"{table.path}, column {column}: sums to {weight.sum():g}. Give the buses some load.")
    if column == "share" and abs(weight.sum() - 1) > 0.001:
        table.warn("assumed", f"the shares sum to {weight.sum():g}, and were scaled to 1")
    return bus, weight


def _connected_buses(table: Table, lines: Branches, unit_bus: Ints, load_bus: Ints, weight: Floats) -> Ints:
    """The buses of the one island that has units or load. Islands with neither are left out."""
    from scipy.sparse import coo_array, csgraph  # slow to import

    buses = np.unique(np.r_[lines.from_bus, lines.to_bus, unit_bus, load_bus])
    check_count(str(table.path), len(buses), limits.BUSES, "buses")
    ends = np.searchsorted(buses, lines.from_bus), np.searchsorted(buses, lines.to_bus)
    _, island = csgraph.connected_components(coo_array((np.ones(len(lines)), ends), (len(buses),) * 2), directed=False)
    live = np.unique(island[np.isin(buses, np.r_[unit_bus, load_bus[weight != 0]])])
    main = live[np.argmax(np.bincount(island)[live])]
    if len(live) > 1:
        cut_off = buses[np.isin(island, live) & (island != main)]
        raise InputError(
            f"{table.path}: the grid is in islands: no branch in service joins bus {listing(cut_off)} "
            f"to bus {buses[island == main][0]}. Connect them, or remove their units and load."
        )
    if np.any(island != main):
        table.warn("left-out", f"left out bus {listing(buses[island != main])}: not connected, with no units or load")
    connected: Ints = buses[island == main]
    return connected


def _check_flows_exist(table: Table, grid: Grid) -> None:
    """Refuse a singular DC power flow, as when a series capacitor cancels a path's reactance exactly."""
    if np.all(grid.branches.x_pu > 0):
        return
    from scipy import sparse
    from scipy.sparse.linalg import splu

    incidence = sparse.csc_matrix(grid.incidence[:, 1:])
    try:
        splu(sparse.csc_matrix(incidence.T @ sparse.diags(grid.susceptance_mw_per_rad) @ incidence))
    except RuntimeError:
        negative = listing(compress(grid.branches.name, grid.branches.x_pu < 0))
        raise InputError(f"{table.path}: the negative reactance of {negative} cancels another. Correct it.") from None
