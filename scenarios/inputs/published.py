"""The series that a published grid points to fill in what a scenario leaves out."""

from pathlib import Path
from typing import Any

from hvactwin.readers.findings import Findings
from hvactwin.readers.grid.rts_pointers import POINTERS, published_series, reserve_files
from hvactwin.scenarios.inputs.settings import bundled_grids
from hvactwin.scenarios.schema import OWN_RESERVE


def with_published_series(settings: dict[str, Any], findings: Findings) -> dict[str, Any]:
    """Add to unvalidated settings the series that an RTS-GMLC grid points to. A section with a ``file`` keeps it."""
    grid = settings.get("grid")
    if not isinstance(grid, dict) or not isinstance(case := grid.get("case"), str) or case in bundled_grids():
        return settings
    if grid.get("assets", "thermal" if settings.get("rules") == "paper" else "all") != "all":
        return settings
    filled, folder = dict(settings), Path(case)
    try:
        published = published_series(folder, findings) if folder.is_dir() else {}
    except OSError:  # reading the grid says why
        return settings
    for section, series in published.items():
        if isinstance(keys := settings.get(section, {}), dict) and "file" not in keys:
            placed = {"buses": series.buses} if series.buses else {}
            filled[section] = {name: str(path) for name, path in series.files.items()} | placed | keys
    reserve = settings.get("operating_reserve", {})
    is_open = published and isinstance(reserve, dict) and reserve.keys().isdisjoint({*OWN_RESERVE, "from_errors"})
    if is_open and reserve_files(folder / POINTERS, findings):
        filled["operating_reserve"] = {"regulation_from_errors": True} | reserve | {"file": str(folder / POINTERS)}
    return filled
