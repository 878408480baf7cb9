"""The ``SourceData`` folder of RTS-GMLC: ``bus.csv``, ``branch.csv`` and ``gen.csv``."""

from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

from hvactwin.core.arrays import Floats
from hvactwin.readers.findings import Findings, listing
from hvactwin.readers.grid.generators import points_text
from hvactwin.readers.grid.network import Network, build_network
from hvactwin.readers.tabular.table import Table, key, read_table

BUS_COLUMNS = {"Bus ID": "bus", "MW Load": "p_mw", "MW Shunt G": "shunt_mw", "Area": "area"}
BRANCH_COLUMNS = {
    "UID": "name",
    "From Bus": "from_bus",
    "To Bus": "to_bus",
    "X": "x_pu",
    "Cont Rating": "limit_mw",
    "Tr Ratio": "tap_ratio",
}
UNIT_COLUMNS = {
    "GEN UID": "name",
    "Bus ID": "bus",
    "PMax MW": "p_max_mw",
    "PMin MW": "p_min_mw",
    "Min Up Time Hr": "min_up_h",
    "Min Down Time Hr": "min_down_h",
    "Non Fuel Shutdown Cost $": "shutdown_cost_usd",
}
THERMAL_FUELS = ("Coal", "NG", "Oil", "Nuclear")
CURVE_POINTS = 5


def read_rts_grid(folder: Path, findings: Findings) -> Network:
    """Only thermal units are kept: the others follow time series that are not in these files."""
    buses = _renamed(folder / "bus.csv", BUS_COLUMNS, findings)
    branches = _renamed(folder / "branch.csv", BRANCH_COLUMNS, findings)
    units = _renamed(folder / "gen.csv", UNIT_COLUMNS, findings)
    fuels = units.cells("Fuel")
    if others := Counter(fuel for fuel in fuels if fuel not in THERMAL_FUELS):
        units.warn(f"left out the units that burn no fuel: {listing(f'{n} {fuel}' for fuel, n in others.items())}")
    units = units.take(index for index, fuel in enumerate(fuels) if fuel in THERMAL_FUELS)
    usd_per_mmbtu = units.numbers("Fuel Price $/MMBTU")
    startup_usd = units.numbers("Start Heat Cold MBTU") * usd_per_mmbtu + units.numbers("Non Fuel Start Cost $")
    derived = {
        "startup_cost_usd": list(map(str, startup_usd)),
        "ramp_mw_per_h": list(map(str, 60 * units.numbers("Ramp Rate MW/Min"))),
        "cost_points": list(map(points_text, _cost_curves(units, usd_per_mmbtu))),
    }
    rows = [
        (number, [*(column[index] for column in derived.values()), *cells])
        for index, (number, cells) in enumerate(units.rows)
    ]
    return build_network(replace(units, headings=[*derived, *units.headings], rows=rows), branches, buses)


def _renamed(path: Path, names: dict[str, str], findings: Findings) -> Table:
    table = read_table(path, names, findings)
    ours = {key(theirs): name for theirs, name in names.items()}
    return replace(table, headings=[ours.get(key(heading), heading) for heading in table.headings])


def _cost_curves(units: Table, usd_per_mmbtu: Floats) -> list[Floats]:
    """Heat rates are in Btu/kWh: the average up to the first point, then the increment to each next one."""
    shares = np.column_stack([units.numbers(f"Output_pct_{point}", np.nan) for point in range(CURVE_POINTS)])
    increments = (units.numbers(f"HR_incr_{point}", np.nan) for point in range(1, CURVE_POINTS))
    heat_rates = np.column_stack([units.numbers("HR_avg_0"), *increments])
    output_mw = shares * units.numbers("p_max_mw")[:, None]
    heat_mmbtu_per_h = np.cumsum(np.diff(output_mw, prepend=0) * heat_rates / 1000, axis=1)
    usd_per_h = heat_mmbtu_per_h * usd_per_mmbtu[:, None] + output_mw * units.numbers("VOM", 0)[:, None]
    return [points[~np.isnan(points[:, 1])] for points in np.stack([output_mw, usd_per_h], axis=2)]
