"""The thermal units as a study of adequacy needs them: sizes and outages, without costs or a network."""

from pathlib import Path

import numpy as np

from hvactwin.core.errors import InputError
from hvactwin.core.outages import ASSUMED_REPAIR_H, FailingUnits
from hvactwin.readers import limits
from hvactwin.readers.findings import Findings
from hvactwin.readers.grid.blanks import check_outage_blanks
from hvactwin.readers.grid.formats import files_named, read_grid
from hvactwin.readers.grid.generators import GENERATOR_COLUMNS, check_outage_columns
from hvactwin.readers.grid.rows import in_service, row_names
from hvactwin.readers.tabular.table import read_table


def read_failing_units(path: Path, commitment: Path | None, findings: Findings) -> FailingUnits:
    """Read the units from a table of generators, a folder that holds one, or any grid that ``read_grid`` takes."""
    is_folder = path.is_dir()
    tables = files_named(path, "generators") if is_folder else [path] * (path.suffix.casefold() != ".m")
    if is_folder and files_named(path, "storage"):
        findings.warn("left-out", f"{files_named(path, 'storage')[0]}: adequacy does not count storage.")
    if len(tables) == 1:
        path, units = tables[0], _of_table(tables[0], findings)
    else:
        found = read_grid(path, commitment, Findings(hashes=findings.hashes)).grid.generators
        units = FailingUnits(found.name, found.p_max_mw, found.forced_outage_rate, found.mean_repair_h)
    if (is_unknown := np.isnan(units.forced_outage_rate)).any():
        raise InputError(
            f"{commitment or path}: gives no forced_outage_rate for {units.name[is_unknown.argmax()]}. "
            "Add that column, with the share of the time that each unit is out, like 0.08."
            + " A MATPOWER case takes it in grid.commitment."
            * (not tables and not is_folder)
        )
    if (np.isnan(units.mean_repair_h) & (units.forced_outage_rate > 0)).any():
        findings.warn(
            "assumed",
            f"{path}: has no mean_repair_h, so repairs are taken to last {ASSUMED_REPAIR_H:g} hours on average. That "
            "leaves the indices without fleets as they are, but sets how long the shortages last that they must cover.",
        )
    return units._replace(mean_repair_h=np.nan_to_num(units.mean_repair_h, nan=ASSUMED_REPAIR_H))


def _of_table(path: Path, findings: Findings) -> FailingUnits:
    table = read_table(path, GENERATOR_COLUMNS, findings, limits.GENERATORS)
    if "p_max_mw" not in table:
        raise InputError(
            f"{path}: has no column p_max_mw, so it is no table of units for `hvactwin adequacy`. For other commands, "
            "a workbook or a table is no grid.case. Give a folder with generators.csv, branches.csv and loads.csv, or "
            "a MATPOWER case."
        )
    table.note_unused(set(GENERATOR_COLUMNS) - {"fuel"}, harmless=["fuel"])
    table.refuse_blanks("status", "1, in service")
    table = in_service(table)
    with_capacity = np.flatnonzero(table.numbers("p_max_mw") != 0)
    names, table = np.take(row_names(table, "G"), with_capacity).tolist(), table.take(with_capacity)
    p_max_mw, rate, repair_h = (table.numbers(column, np.nan) for column in FailingUnits._fields[1:])
    table.refuse((p_max_mw < 0) | (p_max_mw > 1e5), "p_max_mw", "is not 0 to 100,000. Give the greatest output in MW")
    check_outage_blanks(table)
    check_outage_columns(table, rate, repair_h)
    table.check()
    if not len(table):
        raise InputError(f"{path}: no unit in service has any capacity. Add one.")
    return FailingUnits(tuple(names), p_max_mw, rate, repair_h)
