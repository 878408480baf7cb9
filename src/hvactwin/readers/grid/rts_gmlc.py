"""The ``SourceData`` folder of RTS-GMLC: its buses, branches, thermal units, storage and DC links."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from hvactwin.core.arrays import Floats
from hvactwin.readers import limits
from hvactwin.readers.findings import Findings, listing
from hvactwin.readers.grid.blanks import check_blanks
from hvactwin.readers.grid.generators import points_text
from hvactwin.readers.grid.network import Network, build_network
from hvactwin.readers.grid.rts_pointers import published_series
from hvactwin.readers.grid.storage_and_links import with_storage_and_links
from hvactwin.readers.tabular.table import Table, key, read_table

BUS_COLUMNS = {"Bus ID": "bus", "MW Load": "p_mw", "MW Shunt G": "shunt_mw", "Area": "area"}
LINK_COLUMNS = {"UID": "name", "From Bus": "from_bus", "To Bus": "to_bus"}
BRANCH_COLUMNS = LINK_COLUMNS | {"X": "x_pu", "Cont Rating": "limit_mw", "Tr Ratio": "tap_ratio"}
UNIT_COLUMNS = {
    "GEN UID": "name",
    "Bus ID": "bus",
    "Fuel": "fuel_code",
    "PMax MW": "p_max_mw",
    "PMin MW": "p_min_mw",
    "Min Up Time Hr": "min_up_h",
    "Min Down Time Hr": "min_down_h",
    "Non Fuel Shutdown Cost $": "shutdown_cost_usd",
}
OUTAGE_HEADINGS = {"FOR": "forced_outage_rate", "MTTR Hr": "mean_repair_h"}
# Grids that are built on the same tables, such as Prescient's, use letters.
FUELS = {"coal": "coal", "c": "coal", "ng": "gas", "gas": "gas", "g": "gas", "oil": "oil", "o": "oil"}
FUELS |= {"nuclear": "nuclear", "n": "nuclear"}
CURVE_POINTS = 5
T_PER_LB = 0.45359237e-3


def read_rts_grid(folder: Path, findings: Findings, every_asset: bool) -> Network:
    """Read the network, without wind, solar and hydro plants, whose series ``rts_pointers`` finds."""
    buses = _renamed(folder / "bus.csv", BUS_COLUMNS, findings, limits.BUSES)
    branches = _renamed(folder / "branch.csv", BRANCH_COLUMNS, findings, limits.BRANCHES)
    units = _renamed(folder / "gen.csv", UNIT_COLUMNS, findings, limits.PLANTS)
    codes = np.array([key(code) for code in units.cells("fuel_code")])
    burns = np.isin(codes, list(FUELS)) | (units.numbers("Fuel Price $/MMBTU", 0) > 0)
    stores = (codes == "storage") & every_asset & (folder / "storage.csv").exists()
    series = published_series(folder, findings) if every_asset else {}
    follows = np.isin(units.cells("name"), [name for one in series.values() for name in one.buses])
    _warn_of_the_rest(units.take(np.flatnonzero(~(burns | stores | follows))), every_asset, bool(series))
    thermal = _thermal(units.take(np.flatnonzero(burns)))
    check_blanks(thermal, "generators")
    check_blanks(branches, "branches")
    network = build_network(thermal, branches, buses)
    storage = _storage(units.take(np.flatnonzero(stores)), folder, findings) if stores.any() else None
    links = None
    if every_asset and (folder / "dc_branch.csv").exists():
        links = _renamed(folder / "dc_branch.csv", LINK_COLUMNS | {"MW Load": "limit_mw"}, findings, limits.GENERATORS)
    return with_storage_and_links(network, storage, links)


def _warn_of_the_rest(units: Table, every_asset: bool, has_series: bool) -> None:
    units = units.take(np.flatnonzero(units.numbers("p_max_mw", 0) > 0))
    kinds = Counter(units.cells("Unit Type" if "Unit Type" in units else "fuel_code"))
    cure = "Give their series under [wind], [solar], [rooftop] and [hydro]"
    if has_series:
        cure = "We have no model of them"
    elif not every_asset:
        cure = "Set grid.assets=all to read them"
    if kinds:
        units.warn(
            "left-out",
            f"left out units that burn no fuel: {listing((f'{n} {kind}' for kind, n in kinds.items()), 8)}. {cure}",
        )


def _renamed(path: Path, names: dict[str, str], findings: Findings, most_rows: int) -> Table:
    return read_table(path, names, findings, most_rows).renamed(names)


def _thermal(units: Table) -> Table:
    """Add our columns of cost, ramp, CO2 and outages to RTS-GMLC's units. Start-up cost is the coldest start's."""
    usd_per_mmbtu, start_mmbtu = units.numbers("Fuel Price $/MMBTU"), units.numbers("Start Heat Hot MBTU", 0)
    for state in ("Warm", "Cold"):
        start_mmbtu = units.numbers(f"Start Heat {state} MBTU", start_mmbtu)
    output_mw, mmbtu_per_h = _heat_curves(units)
    units.refuse_blanks("VOM", "0")
    usd_per_h = mmbtu_per_h * usd_per_mmbtu[:, None] + output_mw * units.numbers("VOM", 0)[:, None]
    curves = [points[~np.isnan(points[:, 1])] for points in np.stack([output_mw, usd_per_h], axis=2)]
    # CO2 is linear in output, along the chord of the heat curve from the least output to the greatest.
    last = np.arange(len(units)), np.array([max(len(points) - 1, 0) for points in curves], dtype=int)
    t_per_h = mmbtu_per_h * T_PER_LB * units.numbers("Emissions CO2 Lbs/MMBTU", np.nan)[:, None]
    t_per_mwh = (t_per_h[last] - t_per_h[:, 0]) / np.maximum(output_mw[last] - output_mw[:, 0], 1e-9)
    derived: dict[str, Sequence[str] | Floats] = {
        "fuel": [FUELS.get(key(code), code.casefold()) for code in units.cells("fuel_code")],
        "startup_cost_usd": start_mmbtu * usd_per_mmbtu + units.numbers("Non Fuel Start Cost $"),
        "ramp_mw_per_h": 60 * units.numbers("Ramp Rate MW/Min"),
        "cost_points": list(map(points_text, curves)),
        "co2_t_per_mwh": t_per_mwh,
        **{ours: units.cells(theirs) for theirs, ours in OUTAGE_HEADINGS.items() if theirs in units},
        "co2_fixed_t_per_h": t_per_h[:, 0] - t_per_mwh * output_mw[:, 0],
    }
    return units.with_columns(derived)


def _heat_curves(units: Table) -> tuple[Floats, Floats]:
    """MW and MMBtu/h, units by points. Heat rates are in Btu/kWh: the mean up to the first point, then increments."""
    shares = np.column_stack([units.numbers(f"Output_pct_{point}", np.nan) for point in range(CURVE_POINTS)])
    increments = (units.numbers(f"HR_incr_{point}", np.nan) for point in range(1, CURVE_POINTS))
    heat_rates = np.column_stack([units.numbers("HR_avg_0"), *increments])
    output_mw = shares * units.numbers("p_max_mw")[:, None]
    return output_mw, np.cumsum(np.diff(output_mw, prepend=0) * heat_rates / 1000, axis=1)


def _storage(units: Table, folder: Path, findings: Findings) -> Table:
    """The storage units in our columns. Of a unit's two reservoirs in ``storage.csv``, the head gives its energy."""
    volumes = read_table(folder / "storage.csv", ("GEN UID", "Max Volume GWh"), findings)
    volumes = volumes.take(index for index, end in enumerate(volumes.cells("position")) if key(end) != "tail")
    row_of = {name: index for index, name in enumerate(volumes.cells("GEN UID"))}
    units.refuse([name not in row_of for name in units.cells("name")], "name", "has no row in storage.csv. Add one")
    units.check()
    volumes = volumes.take(row_of[name] for name in units.cells("name"))
    derived = {
        "discharge_mw": units.numbers("p_max_mw"),
        "charge_mw": units.numbers("Pump Load MW", np.nan),
        "energy_mwh": 1000 * volumes.numbers("Max Volume GWh"),
        "initial_mwh": 1000 * volumes.numbers("Initial Volume GWh", np.nan),
        "round_trip_efficiency": units.numbers("Storage Roundtrip Efficiency", np.nan) / 100,
    }
    volumes.check()
    storage = units.with_columns(derived)
    check_blanks(storage, "storage")
    return storage
