"""MATPOWER cases, with an optional table of commitment data."""

from collections import Counter
from dataclasses import replace
from itertools import compress
from pathlib import Path

import numpy as np

from hvactwin.core.arrays import Floats, Ints
from hvactwin.core.errors import InputError
from hvactwin.core.grid import BASE_MVA
from hvactwin.readers import limits
from hvactwin.readers.findings import Findings, listing
from hvactwin.readers.grid.blanks import COMMITMENT_GAPS
from hvactwin.readers.grid.generators import DEFAULTS, GENERATOR_COLUMNS, NOT_CONVEX, is_curve, points_text, sags
from hvactwin.readers.grid.matpower_syntax import CaseFile, read_case_file
from hvactwin.readers.grid.network import Network, build_network, check_count
from hvactwin.readers.grid.storage_and_links import with_storage_and_links
from hvactwin.readers.tabular.cells import Row, Sheet
from hvactwin.readers.tabular.files import decode, read_bytes
from hvactwin.readers.tabular.table import Table, read_table

# Our names for the leading columns of each matrix; those that the DC model does not need have none.
COLUMNS = {
    "baseMVA": ["baseMVA"],
    "bus": ["bus", "type", "p_mw", "", "shunt_mw", "", "area"],
    "gen": ["bus", "", "", "", "", "", "", "status", "p_max_mw", "p_min_mw"],
    "branch": ["from_bus", "to_bus", "", "x_pu", "", "limit_mw", "", "", "tap_ratio", "shift_deg", "status"],
    "gencost": ["model", "startup_cost_usd", "shutdown_cost_usd", "terms"],
    "dcline": ["from_bus", "to_bus", "status", *[""] * 6, "least_mw", "limit_mw", *[""] * 4, "loss_mw", "loss_share"],
}
REQUIRED = ("baseMVA", "bus", "gen", "branch", "gencost")
FUELS = {"ng": "gas", "lng": "gas", "dfo": "oil", "rfo": "oil", "unknown": ""}
# Fuels whose units are left out, since a case has no time series or stored energy, and where to give them instead.
NOT_FIRM = {"wind": "under [wind]", "solar": "under [solar]"}
NOT_FIRM |= dict.fromkeys(("ess", "hydrops"), "in grid/storage.csv of the copy that hvactwin init --from writes")
BASE_KV_POSITION = 9
ISOLATED = 4
PIECEWISE, POLYNOMIAL = 1, 2
POLYNOMIAL_COLUMNS = ("cost_fixed_usd_per_h", "cost_linear_usd_per_mwh", "cost_quadratic_usd_per_mw2h")
COMMITMENT_COLUMNS = (*DEFAULTS, "p_max_mw", "initial_on_h", "cost_points", "fuel")
# A Pmax of Inf is read as this many times the case's load.
UNBOUNDED_LOADS = 10


def read_matpower(path: Path, commitment: Path | None, findings: Findings, every_asset: bool) -> Network:
    content = read_bytes(path, findings, limits.CASE_BYTES)
    if content.startswith(b"MATLAB"):
        raise InputError(f"{path}: a binary .mat file. Write it as text in MATPOWER: savecase('case.m', mpc).")
    case = read_case_file(path, decode(path, content)[0])
    matrices = case.matrices
    if commitment and "gencost" not in matrices:
        matrices["gencost"] = []
    check_count(str(path), len(matrices.get("bus", [])), limits.BUSES, "buses")
    has_links = any(cells[2:3] != ["0"] for _, cells in matrices.get("dcline", []))
    if has_links and not every_asset:
        findings.warn("left-out", f"{path}: DC lines were left out. Set grid.assets=all to use them.")
    problems: list[str] = []
    base, buses, gen, branches, gencost = (_table(path, name, matrices, problems, findings) for name in REQUIRED)
    base.check()
    base_mva = base.numbers("baseMVA")
    base.refuse(base_mva < 1e-6, "baseMVA", "must be above 0")
    x_scale = BASE_MVA / (_base_kv(buses) ** 2 if case.in_ohms else base_mva[0])
    if case.load_factor != 1:
        buses = buses.renamed({"p_mw": ""}).with_columns({"p_mw": buses.numbers("p_mw") * case.load_factor})
        buses.check()
    numbers = buses.whole_numbers("bus")
    buses.names("bus")
    live = numbers[buses.numbers("type") != ISOLATED]
    units = _units(gen, gencost, np.nansum(np.abs(buses.numbers("p_mw"))))
    units = _with_fuels(units, case)
    if commitment:
        units = _with_commitment(units, read_table(commitment, GENERATOR_COLUMNS, findings, limits.GENERATORS))
        if not len(gencost):
            _require_costs(units)
    else:
        units.warn("assumed", "no grid.commitment, so units start on, ramp freely and have minimum times of 1 hour")
    units = _at_live_buses(units, ["bus"], numbers, live)
    branches = _at_live_buses(_named(branches, "L"), ["from_bus", "to_bus"], numbers, live)
    loads = buses.take(np.flatnonzero(np.isin(numbers, live)))
    base.check()
    network = build_network(units, branches, loads, x_scale=x_scale)
    if not (has_links and every_asset):
        return network
    links = _named(_table(path, "dcline", matrices, problems, findings), "DC")
    links.check()
    if links.numbers("loss_mw").any() or links.numbers("loss_share").any():
        links.warn("left-out", "the losses of DC lines are not modelled")
    return with_storage_and_links(network, None, links)


def _base_kv(buses: Table) -> float:
    """The first bus's base kV, which converts a case in ohms to per unit."""
    first = replace(buses, headings=[*[""] * BASE_KV_POSITION, "baseKV"], rows=buses.rows[:1])
    base_kv = first.numbers("baseKV")
    first.refuse(base_kv < 1e-6, "baseKV", "must be above 0, to convert the ohms")
    first.check()
    return float(base_kv[0])


def _with_fuels(units: Table, case: CaseFile) -> Table:
    fuels = [cell.strip("'_").casefold() for _, cells in case.matrices.get("genfuel", []) for cell in cells]
    if case.computed_fuels_line or len(fuels) not in (0, len(units)):
        fault = f"has {len(fuels)} entries for {len(units)} units" if fuels else "is computed"
        units.warn(
            "assumed",
            f"mpc.genfuel {fault}, so it is not used, and any wind or solar runs as firm plant. List each unit's fuel",
        )
    if len(fuels) != len(units):
        return units
    running: dict[str, list[str]] = {}
    for fuel, (_, cells) in zip(fuels, units.rows, strict=True):
        unit = dict(zip(GENERATOR_COLUMNS, cells, strict=True))
        if unit["status"] == "1":
            running.setdefault(fuel, []).append(f"{unit['name']} ({float(unit['p_max_mw']):g} MW at bus {unit['bus']})")
        unit |= {"fuel": FUELS.get(fuel, fuel)} | ({"status": "0"} if fuel in NOT_FIRM else {})
        cells[:] = unit.values()
    for fuel in filter(running.__contains__, NOT_FIRM):
        units.warn(
            "left-out",
            f"left out {listing(running[fuel], 12)}: genfuel says {fuel}, which is not firm. Give it {NOT_FIRM[fuel]}",
        )
    if "hydro" in running:
        units.warn(
            "assumed", f"{listing(running['hydro'])}: genfuel says hydro, and they run with no limit on their water"
        )
    return units


def _table(path: Path, name: str, matrices: dict[str, list[Row]], problems: list[str], findings: Findings) -> Table:
    rows, headings = matrices.get(name, []), COLUMNS[name]
    if not rows and not (name in ("branch", "gencost") and name in matrices):
        cure = "Give the costs in grid.commitment" if name == "gencost" else "A case for optimal power flow has one"
        problems.append(f"{path}: has no mpc.{name}. {cure}.")
    usual = Counter(len(cells) for _, cells in rows).most_common(1)
    problems.extend(
        f"{path}, line {number}: {len(cells)} values in a row of mpc.{name}, "
        f"where {max(usual[0][0], len(headings))} are expected. Correct the row."
        for number, cells in rows[: limits.BRANCHES]
        if len(cells) < len(headings) or (len(cells) != usual[0][0] and name != "gencost")
    )
    del problems[10:]
    return Table(Sheet(path, rows, ","), rows[0][0] if rows else 1, headings, rows, problems, findings)


def _named(table: Table, prefix: str) -> Table:
    """Name the rows by their position in the matrix, so that names do not change when others go out of service."""
    return table.with_columns({"name": [f"{prefix}{place}" for place in range(1, len(table) + 1)]})


def _at_live_buses(table: Table, columns: list[str], buses: Ints, live: Ints) -> Table:
    kept = np.ones(len(table), dtype=bool)
    for column in columns:
        bus = table.whole_numbers(column)
        table.refuse(~np.isin(bus, buses), column, "is not in mpc.bus. Correct it")
        kept &= np.isin(bus, live)
    return table.take(np.flatnonzero(kept))


def _units(gen: Table, gencost: Table, load_mw: float) -> Table:
    """``mpc.gen`` and ``mpc.gencost`` as one table in our own columns."""
    if 0 < len(gencost) < len(gen):
        raise InputError(f"{gen.path}: mpc.gencost has {len(gencost)} rows for {len(gen)} units. Add the rest.")
    check_count(str(gen.path), len(gen), limits.GENERATORS, "units")
    names = [f"G{place}" for place in range(1, len(gen) + 1)]
    in_service = gen.numbers("status") > 0
    p_max_mw, p_min_mw = gen.numbers("p_max_mw", infinite=True), _least_output_mw(gen)
    if (unbounded := np.isinf(p_max_mw) & in_service).any():
        gen.warn(
            "assumed",
            f"{listing(compress(names, unbounded))}: Pmax of Inf was read as {UNBOUNDED_LOADS * load_mw:g} MW",
        )
    if (consuming := (p_min_mw < 0) & in_service).any():
        gen.warn(
            "assumed", f"{listing(compress(names, consuming))}: units cannot consume, so a negative Pmin was read as 0"
        )
    p_max_mw = np.where(np.isinf(p_max_mw), UNBOUNDED_LOADS * load_mw, np.maximum(p_max_mw, 0))
    rows = []
    for index, (number, cells) in enumerate(gen.rows):
        unit = {"name": names[index], "bus": cells[0], "status": str(int(in_service[index]))}
        unit |= {"p_max_mw": str(p_max_mw[index]), "p_min_mw": str(max(p_min_mw[index], 0))}
        if in_service[index] and p_max_mw[index] > 0 and len(gencost):
            unit |= _costs(gencost.take([index]))
        rows.append((number, [unit.get(column, "") for column in GENERATOR_COLUMNS]))
    return replace(gen, headings=list(GENERATOR_COLUMNS), rows=rows)


def _least_output_mw(gen: Table) -> Floats:
    rows = [(number, ["-1" if cell.casefold() == "-inf" else cell for cell in cells]) for number, cells in gen.rows]
    return replace(gen, rows=rows).numbers("p_min_mw")


def _costs(row: Table) -> dict[str, str]:
    number, cells = row.rows[0]
    costs = {column: row.cells(column)[0] for column in ("startup_cost_usd", "shutdown_cost_usd")}
    model, terms = row.whole_numbers("model")[0], row.whole_numbers("terms")[0]
    count = terms * (2 if model == PIECEWISE else 1)
    place = f"{row.path}, line {number}"
    if model not in (PIECEWISE, POLYNOMIAL) or not 0 <= count <= len(cells) - 4:
        row.problems.append(f"{place}: not a cost of model 1 or 2 with the {terms} terms it states. Correct it.")
        return costs
    values = replace(row, headings=["cost"], rows=[(number, [cell]) for cell in cells[4 : 4 + count]]).numbers("cost")
    if model == PIECEWISE:
        points = values.reshape(-1, 2)
        if not is_curve(points):
            row.problems.append(f"{place}: a piecewise cost needs two or more points with rising MW.")
        elif sags(points):
            row.problems.append(f"{place}: the cost bends down: {NOT_CONVEX}.")
        return costs | {"cost_points": points_text(points)}
    if np.any(values[:-3]):
        row.problems.append(f"{place}: a cost above the second degree. Give a quadratic or piecewise one.")
    elif len(values) >= 3 and values[-3] < 0:
        row.problems.append(f"{place}: the quadratic term is negative: {NOT_CONVEX}.")
    return costs | dict(zip(POLYNOMIAL_COLUMNS, map(str, values[::-1]), strict=False))


def _require_costs(units: Table) -> None:
    runs = (units.numbers("status") > 0) & (units.numbers("p_max_mw") > 0)
    priced = np.char.add(units.cells("cost_linear_usd_per_mwh"), units.cells("cost_points")) != ""
    units.refuse(runs & ~priced, "name", "has no cost. Give cost_linear_usd_per_mwh in grid.commitment")


def _with_commitment(units: Table, commitment: Table) -> Table:
    """Each filled cell of the commitment table takes the place of the case's value."""
    commitment.note_unused({*COMMITMENT_COLUMNS, "name", "bus"} - {"fuel"}, harmless=["fuel"])
    places = {name: index for index, name in enumerate(units.cells("name"))}
    names = [f"G{name}" if name.isdigit() else name.upper() for name in commitment.names("name")]
    commitment.refuse(
        [name not in places for name in names],
        "name",
        f"is not among G1 to G{len(units)}, the rows of mpc.gen",
    )
    commitment.check()
    indices = [places[name] for name in names]
    runs = ((units.numbers("status") > 0) & (units.numbers("p_max_mw") > 0))[indices]
    case_bus = units.numbers("bus")[indices]
    commitment.refuse(commitment.numbers("bus", case_bus) != case_bus, "bus", "is not that unit's bus in the case")
    for column in filter(commitment.__contains__, COMMITMENT_COLUMNS):
        cells = commitment.cells(column)
        if column in COMMITMENT_GAPS:
            commitment.refuse_blanks(column, COMMITMENT_GAPS[column], applies=runs)
        elif column != "co2_t_per_mwh":
            commitment.refuse_failed_lookups(column, "the case's value")
        if column not in ("cost_points", "fuel"):
            values = commitment.numbers(column, np.nan, infinite=column == "ramp_mw_per_h")
            commitment.refuse(
                (values < 0) & (column not in ("initial_on_h", "co2_fixed_t_per_h", *POLYNOMIAL_COLUMNS)),
                column,
                "must be at least 0",
            )
            cells = ["" if np.isnan(value) else str(value) for value in values]
        for index, cell in compress(zip(indices, cells, strict=True), cells):
            units.rows[index][1][GENERATOR_COLUMNS.index(column)] = cell
    commitment.check()
    return units
