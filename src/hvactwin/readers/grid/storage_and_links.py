"""Tables of storage units and of DC links, in our own columns, for a grid that is already read."""

from dataclasses import replace

import numpy as np

from hvactwin.core.arrays import Ints
from hvactwin.core.grid import Generators, Grid, Links, StorageUnits
from hvactwin.readers import limits
from hvactwin.readers.grid.network import Network, check_count
from hvactwin.readers.grid.rows import in_service, row_names
from hvactwin.readers.tabular.table import Table

STORAGE_COLUMNS = (
    *("name", "bus", "discharge_mw", "charge_mw", "energy_mwh", "round_trip_efficiency", "initial_mwh"),
    *("end_value_usd_per_mwh", "status"),
)
LINK_COLUMNS = ("name", "from_bus", "to_bus", "limit_mw", "least_mw", "status")
# RTS-GMLC's, and usual for a battery.
ROUND_TRIP_EFFICIENCY = 0.85


def with_storage_and_links(network: Network, storage: Table | None, links: Table | None) -> Network:
    grid = network.grid
    if storage is not None:
        grid = replace(grid, storage=_read_storage(storage, grid))
    if links is not None:
        grid = replace(grid, links=_read_links(links, grid))
    return replace(network, grid=grid)


def _in_service(table: Table, prefix: str) -> tuple[Table, tuple[str, ...]]:
    check_count(str(table.path), len(table), limits.GENERATORS, "rows")
    table = in_service(table)
    return table, tuple(row_names(table, prefix))


def _positions(table: Table, column: str, grid: Grid) -> Ints:
    numbers = table.whole_numbers(column)
    if column in table:
        table.refuse(~np.isin(numbers, grid.buses), column, "is no bus of the grid. Correct it, or add a branch to it")
    return np.searchsorted(grid.buses, numbers)


def _read_storage(table: Table, grid: Grid) -> StorageUnits:
    table, names = _in_service(table, "S")
    discharge_mw, energy_mwh = table.numbers("discharge_mw"), table.numbers("energy_mwh")
    units = StorageUnits(
        names,
        _positions(table, "bus", grid),
        discharge_mw,
        table.numbers("charge_mw", discharge_mw),
        energy_mwh,
        table.numbers("round_trip_efficiency", ROUND_TRIP_EFFICIENCY),
        table.numbers("initial_mwh", energy_mwh / 2),
        table.numbers("end_value_usd_per_mwh", _usual_cost_usd_per_mwh(grid.generators)),
    )
    for column in ("discharge_mw", "charge_mw", "energy_mwh", "initial_mwh", "end_value_usd_per_mwh"):
        if column in table:
            table.refuse(getattr(units, column) < 0, column, "must be at least 0")
    efficiency = units.round_trip_efficiency
    table.refuse((efficiency <= 0) | (efficiency > 1), "round_trip_efficiency", "is no share. Write 85% as 0.85")
    if "initial_mwh" in table:
        table.refuse(units.initial_mwh > energy_mwh, "initial_mwh", "is more than energy_mwh. Correct either")
    table.check()
    return units


def _usual_cost_usd_per_mwh(units: Generators) -> float:
    """The median marginal cost of the thermal units, weighted by ``p_max_mw - p_min_mw``, and at least 0."""
    slopes = units.fuel_lines(1)[1].mean(axis=1)
    median = np.quantile(slopes, 0.5, weights=units.p_max_mw - units.p_min_mw + 1e-9, method="inverted_cdf")
    return max(round(float(median), 2), 0)


def _read_links(table: Table, grid: Grid) -> Links:
    table, names = _in_service(table, "DC")
    limit_mw = table.numbers("limit_mw")
    from_bus, to_bus = (_positions(table, column, grid) for column in ("from_bus", "to_bus"))
    links = Links(names, from_bus, to_bus, table.numbers("least_mw", -limit_mw), limit_mw)
    if not table.problems:
        table.refuse(from_bus == to_bus, "to_bus", "is also the bus that it comes from. Correct or remove it")
    table.refuse(links.least_mw > limit_mw, "limit_mw", "is below least_mw, which by default is its negative")
    table.refuse((links.least_mw == 0) & (limit_mw == 0), "limit_mw", "lets nothing flow. Give MW, or set status to 0")
    table.refuse([name in grid.branches.name for name in names], "name", "names a branch too. Rename either")
    table.check()
    return links
