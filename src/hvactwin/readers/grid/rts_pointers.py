"""RTS-GMLC's ``timeseries_pointers.csv``: which files hold the series of its plants, its load and its reserves."""

from dataclasses import dataclass, field
from pathlib import Path

from hvactwin.core.errors import InputError
from hvactwin.readers import limits
from hvactwin.readers.findings import Findings, listing
from hvactwin.readers.tabular.table import Table, key, read_table

POINTERS = "timeseries_pointers.csv"
# By ``Unit Type``, the scenario's section.
SECTIONS = {"wind": "wind", "pv": "solar", "rtpv": "rooftop", "hydro": "hydro", "ror": "hydro"}
_COLUMNS = ("Simulation", "Category", "Object", "Parameter", "Data File")
_FILE_KEYS = {"dayahead": "file", "realtime": "actual_file"}


@dataclass
class PublishedSeries:
    """The files and the plants' buses for one section of a scenario, such as ``[wind]``."""

    files: dict[str, Path] = field(default_factory=dict)  # under ``file`` and ``actual_file``
    buses: dict[str, int] = field(default_factory=dict)


def published_series(folder: Path, findings: Findings) -> dict[str, PublishedSeries]:
    """The series that RTS-GMLC points to, by scenario section. Empty if the folder has no pointers."""
    if not (folder / POINTERS).exists():
        return {}
    units = read_table(folder / "gen.csv", ("GEN UID", "Bus ID", "Unit Type"), findings, limits.PLANTS)
    places = zip(units.cells("Unit Type"), units.whole_numbers("Bus ID").tolist(), strict=True)
    plants = dict(zip(units.cells("GEN UID"), places, strict=True))
    units.check()
    found: dict[str, PublishedSeries] = {}
    for pointer, (simulation, category, name, parameter, _) in _pointers(folder / POINTERS, findings):
        unit_type, bus = plants.get(name, ("", 0))
        is_plant = category == "generator" and parameter == "pmaxmw"
        section = SECTIONS.get(key(unit_type)) if is_plant else "load" if parameter == "mwload" else None
        if section and simulation in _FILE_KEYS:
            series, path = found.setdefault(section, PublishedSeries()), _data_file(pointer)
            series.buses |= {name: bus} if is_plant else {}
            if series.files.setdefault(_FILE_KEYS[simulation], path) != path:
                pointer.refuse([True], "Data File", f"is a second file of {section}. Join them, or give [{section}]")
                pointer.check()
    return {section: series for section, series in found.items() if "file" in series.files}


def reserve_files(path: Path, findings: Findings) -> dict[str, Path]:
    """The day-ahead requirement of each reserve product, by its name."""
    return {
        name: _data_file(pointer)
        for pointer, (simulation, category, name, _, _) in _pointers(path, findings)
        if (simulation, category) == ("dayahead", "reserve")
    }


def _pointers(path: Path, findings: Findings) -> list[tuple[Table, tuple[str, ...]]]:
    """Each row as a table of its own, and its cells. All but the object's name are in ``key`` form."""
    table = read_table(path, _COLUMNS, findings, numeric=False)
    if missing := [column for column in _COLUMNS if column not in table]:
        raise InputError(f"{path}, row {table.header_row}: no column {listing(missing)}. Restore the published file.")
    columns = (table.cells(name) if name == "Object" else map(key, table.cells(name)) for name in _COLUMNS)
    return [(table.take([index]), cells) for index, cells in enumerate(zip(*columns, strict=True))]


def _data_file(pointer: Table) -> Path:
    """The file that a pointer names, ignoring case: published pointers and folders differ, as in HYDRO and Hydro."""
    path = pointer.path.parent
    for part in pointer.cells("Data File")[0].replace("\\", "/").split("/"):
        others = path.iterdir() if path.is_dir() and not (path / part).exists() else ()
        path = next((other for other in others if other.name.casefold() == part.casefold()), path / part)
    if not path.is_file():
        pointer.refuse([True], "Data File", "is missing. Fetch timeseries_data_files too, or set grid.assets=thermal")
        pointer.check()
    return path.resolve()
