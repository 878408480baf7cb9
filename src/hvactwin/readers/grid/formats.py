"""A grid from a folder of tables, an RTS-GMLC source folder or a MATPOWER case."""

from pathlib import Path

from hvactwin.core.errors import InputError
from hvactwin.readers import limits
from hvactwin.readers.findings import Findings
from hvactwin.readers.grid.generators import GENERATOR_COLUMNS
from hvactwin.readers.grid.matpower import read_matpower
from hvactwin.readers.grid.network import BRANCH_COLUMNS, LOAD_COLUMNS, Network, build_network
from hvactwin.readers.grid.rts_gmlc import read_rts_grid
from hvactwin.readers.tabular.cells import read_sheet
from hvactwin.readers.tabular.table import Table, find_table, header_score

TABLES = {"generators": GENERATOR_COLUMNS, "branches": BRANCH_COLUMNS, "loads": LOAD_COLUMNS}
MOST_ROWS = {"generators": limits.GENERATORS, "branches": limits.BRANCHES, "loads": limits.BUSES}
SUFFIXES = (".csv", ".xlsx", ".csv.gz")


def read_grid(path: Path, commitment: Path | None, findings: Findings) -> Network:
    if not path.is_dir():
        return read_matpower(path, commitment, findings)
    if commitment:
        raise InputError(f"grid.commitment: only a MATPOWER case takes one. Put its columns in {path}'s units.")
    if (path / "gen.csv").exists() and (path / "bus.csv").exists():
        return read_rts_grid(path, findings)
    local = Findings()
    generators, branches, loads = (local.attempt(_read_named, path, name, findings) for name in TABLES)
    if generators is None or branches is None or loads is None:
        raise local.error()
    return build_network(generators, branches, loads)


def _read_named(folder: Path, name: str, findings: Findings) -> Table:
    spellings = [name + suffix for suffix in SUFFIXES]
    present = sorted(path for path in folder.iterdir() if path.name.casefold() in spellings)
    if len(present) > 1:
        raise InputError(f"{folder}: holds both {present[0].name} and {present[1].name}. Keep one.")
    path = present[0] if present else folder / spellings[0]
    sheet = read_sheet(path, header_score(TABLES[name]), findings, MOST_ROWS[name])
    table = find_table(sheet, TABLES[name], findings, may_be_empty=name == "branches")
    table.note_unused(TABLES[name], harmless=("r_pu", "b_pu", "q_mvar"))
    table.note_blanks(("p_min_mw", "cost_linear_usd_per_mwh", "startup_cost_usd"))
    return table
