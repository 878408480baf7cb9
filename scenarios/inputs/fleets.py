"""A scenario's fleets, from files and presets."""

from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

from hvactwin.core.errors import InputError
from hvactwin.core.fleet import Fleet
from hvactwin.readers import limits
from hvactwin.readers.findings import Findings, listing
from hvactwin.readers.fleet import least_fleet_rows, read_fleet
from hvactwin.scenarios.inputs.case import FleetCase
from hvactwin.scenarios.inputs.control import control_by_equipment, under_control
from hvactwin.scenarios.presets import preset_fleet
from hvactwin.scenarios.schema import FleetKeys

# The most rows for the methods that put every building into one LP.
_UNAGGREGATED_ROWS = 500
# A sample of this many delivers nearly as its whole fleet does: see benchmarks/delivery.py.
_AMPLE_HOMES = 2000


def load_fleets(sources: dict[str, FleetKeys], seed: int, findings: Findings) -> dict[str, Fleet]:
    """The fleets that could be read; the problems of the others are in ``findings``."""
    paths = dict.fromkeys(source.file for source in sources.values() if source.file)
    in_files = sum(findings.attempt(least_fleet_rows, path) or 0 for path in paths) if len(sources) > 1 else 0
    _check_total(in_files + sum(source.buildings or 0 for source in sources.values()))
    fleets: dict[str, Fleet] = {}
    for path in paths:
        names = [name for name, source in sources.items() if source.file == path]
        fleets |= findings.attempt(_from_file, path, names, findings) or {}
        _check_total(sum(map(len, fleets.values())))
    for name, source in sources.items():
        if source.preset is not None:
            drawn = findings.attempt(
                preset_fleet,
                source.preset,
                source.buildings,
                seed if source.seed is None else source.seed,
                name=name,
                heterogeneity=source.heterogeneity,
            )
            fleets |= {name: drawn} if drawn else {}
        if source.count and name in fleets:
            fleets[name] = replace(fleets[name], count=np.full(len(fleets[name]), source.count))
        if source.equipment and name in fleets:
            fleets[name] = fleets[name].with_equipment(source.equipment)
            if (fleets[name].p_min_kw * fleets[name].stages).any():
                findings.problems.append(
                    f"fleets.{name}.equipment: units that cycle need a p_min_kw of 0, and some rows have more. "
                    "Set it to 0 in those rows, or remove this key."
                )
        if name in fleets:
            fleets[name] = (
                findings.attempt(under_control, fleets[name], source.control, f"fleets.{name}") or fleets[name]
            )
    _check_total(sum(map(len, fleets.values())))
    return _with_unique_ids({name: fleets[name] for name in sources if name in fleets}, findings)


def load_true_rows(path: Path, fleets: dict[str, Fleet], findings: Findings) -> dict[str, Fleet]:
    """Each fleet with its rows replaced by those of the same id in ``twin.true_file``. The counts are kept."""
    truth = read_fleet(path, findings)[0]
    place, found = {name: row for row, name in enumerate(truth.id)}, {}
    for name, fleet in fleets.items():
        if missing := [one for one in fleet.id if one not in place]:
            raise InputError(f"{path}: has no row for {listing(missing)} of fleets.{name}. Give each id its true row.")
        rows = replace(truth.take(np.array([place[one] for one in fleet.id])), count=fleet.count)
        if (fleet.is_ideal and control_by_equipment(rows) != "power") or (rows.heating != fleet.heating).any():
            raise InputError(
                f"{path}: its buildings and those of fleets.{name} differ in mode, or only one kind takes set points. "
                "Give both the same mode, and their equipment."
            )
        found[name] = under_control(rows, "power" if fleet.is_ideal else "setpoint", f"fleets.{name}")
    return found


def check_homes(case: FleetCase, findings: Findings) -> None:
    """Add to ``findings`` the problems and warnings that show only once rows have been expanded into homes."""
    method = case.scenario.aggregation.method
    for name, (homes, _) in case.homes.items():
        rows = len(case.fleets[name])
        if method in ("direct", "outer") and rows > _UNAGGREGATED_ROWS and not case.scenario.plugins.aggregator:
            findings.problems.append(
                f"aggregation.method: {method} puts every building into one LP and takes at most "
                f"{_UNAGGREGATED_ROWS} rows a fleet. fleets.{name} has {rows:,}. Use affine."
            )
        if not case.scenario.comfort.feedback and case.scenario.plugins.offer and not case.scenario.plugins.tracker:
            findings.problems.append(
                "comfort.feedback: false needs each building's plan from the built-in offer, which plugins.offer "
                "replaces. Set it to true."
            )
        if not homes.is_ideal and not case.scenario.comfort.feedback:
            findings.problems.append(
                f"comfort.feedback: false tells each unit a power, and the homes of fleets.{name} take only set "
                "points. Set it to true."
            )
        if not homes.is_ideal and homes.count.sum() > max(case.scenario.twin.most_homes, len(homes)) + 0.5:
            findings.warn(
                "sample" if len(homes) < _AMPLE_HOMES else "ample-sample",
                f"fleets.{name}: a sample of {len(homes):,} stands for its {homes.count.sum():,.0f} homes, which "
                "overstates its tracking error. Raise twin.most_homes to simulate more.",
            )
    ids = Counter(home for homes in case.homes.values() for home in homes.fleet.id)
    if repeated := [home for home, times in ids.items() if times > 1]:
        findings.problems.append(
            f"fleets: {listing(repeated)} is also the id made for a home of another row. Take the # out of the id."
        )


def _check_total(rows: int) -> None:
    if rows > limits.BUILDINGS:
        raise InputError(
            f"fleets: {rows:,} buildings in all, over the limit of {limits.BUILDINGS:,}. "
            "Let a row stand for many with count."
        )


def _from_file(path: Path, names: list[str], findings: Findings) -> dict[str, Fleet]:
    """Read the fleets that share a file. Its column ``fleet`` says which of them each row belongs to."""
    buildings, owners = read_fleet(path, findings)
    rows_of = Counter(owners)
    if not any(owners) or (len(names) == 1 and names[0] not in rows_of):
        return dict.fromkeys(names, buildings)
    if empty := [name for name in names if name not in rows_of]:
        raise InputError(f"{path}, column fleet: no row belongs to {listing(empty)}. Add rows, or remove the fleet.")
    if others := [f"{rows} of {owner!r}" for owner, rows in rows_of.items() if owner not in names]:
        findings.warn("left-out", f"{path}: left out the rows of fleets that do not read it: {listing(others)}.")
    owner = np.array(owners, dtype=object)
    return {name: buildings.take(owner == name) for name in names}


def _with_unique_ids(fleets: dict[str, Fleet], findings: Findings) -> dict[str, Fleet]:
    ids = [building for fleet in fleets.values() for building in fleet.id]
    if len(set(ids)) == len(ids):
        return fleets
    findings.warn("renamed", "fleets: some ids occur in several fleets, so each id now starts with its fleet's name.")
    return {
        name: replace(fleet, id=np.array([f"{name}/{building}" for building in fleet.id], dtype=object))
        for name, fleet in fleets.items()
    }
