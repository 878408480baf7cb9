"""A grid from a folder of tables, an RTS-GMLC source folder or a MATPOWER case."""

from pathlib import Path

from hvactwin.core.errors import InputError
from hvactwin.readers import limits
from hvactwin.readers.findings import Findings
from hvactwin.readers.grid.blanks import check_blanks
from hvactwin.readers.grid.generators import GENERATOR_COLUMNS
from hvactwin.readers.grid.matpower import read_matpower
from hvactwin.readers.grid.network import BRANCH_COLUMNS, LOAD_COLUMNS, Network, build_network
from hvactwin.readers.grid.rts_gmlc import read_rts_grid
from hvactwin.readers.grid.storage_and_links import LINK_COLUMNS, STORAGE_COLUMNS, with_storage_and_links
from hvactwin.readers.tabular.table import Table, read_table

REQUIRED = {"generators": GENERATOR_COLUMNS, "branches": BRANCH_COLUMNS, "loads": LOAD_COLUMNS}
TABLES = REQUIRED | {"storage": STORAGE_COLUMNS, "links": LINK_COLUMNS}
MOST_ROWS = {"generators": limits.GENERATORS, "branches": limits.BRANCHES, "loads": limits.BUSES}
SUFFIXES = (".csv", ".xlsx", ".csv.gz")


def read_grid(path: Path, commitment: Path | None, findings: Findings, every_asset: bool = False) -> Network:
    """Read a grid in any of these formats. Storage and DC links are read only with ``every_asset``."""
    if not path.is_dir():
        return read_matpower(path, commitment, findings, every_asset)
    if commitment:
        raise InputError(f"grid.commitment: only a MATPOWER case takes one. Put its columns in {path}'s units.")
    if (path / "gen.csv").exists() and (path / "bus.csv").exists():
        return read_rts_grid(path, findings, every_asset)
    local = Findings()
    generators, branches, loads = (local.attempt(_read_named, path, name, findings) for name in REQUIRED)
    optional: dict[str, Table | None] = {}
    for name in (name for name in TABLES if name not in REQUIRED and files_named(path, name)):
        if every_asset:
            optional[name] = local.attempt(_read_named, path, name, findings)
        else:
            findings.warn("left-out", f"{files_named(path, name)[0]}: not read. Set grid.assets=all to use it.")
    if generators is None or branches is None or loads is None or local.problems:
        raise local.error()
    network = build_network(generators, branches, loads)
    return with_storage_and_links(network, optional.get("storage"), optional.get("links"))


def files_named(folder: Path, name: str) -> list[Path]:
    return sorted(path for path in folder.iterdir() if path.name.casefold() in [name + suffix for suffix in SUFFIXES])


def _read_named(folder: Path, name: str, findings: Findings) -> Table:
    present = files_named(folder, name)
    if len(present) > 1:
        raise InputError(f"{folder}: holds both {present[0].name} and {present[1].name}. Keep one.")
    path = present[0] if present else folder / (name + SUFFIXES[0])
    most_rows = MOST_ROWS.get(name, limits.GENERATORS)
    table = read_table(path, TABLES[name], findings, most_rows, may_be_empty=name not in ("generators", "loads"))
    # ``fuel`` is only a label, so a heading that resembles it is not refused as a misspelling.
    table.note_unused(set(TABLES[name]) - {"fuel"}, harmless=("r_pu", "b_pu", "q_mvar", "fuel"))
    check_blanks(table, name)
    return table
