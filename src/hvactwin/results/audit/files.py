"""The audit's own reading of a run folder, a block of steps at a time so that long runs fit in memory."""

import json
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hvactwin.results.audit.breaches import Array, Axes

BLOCK_STEPS = 1000
NAME_COLUMNS = {
    "generators": "generator",
    "buses": "bus",
    "lines": "line",
    "fleets": "fleet",
    "fuels": "fuel",
    "storage": "unit",
}
TEXT_COLUMNS = dict.fromkeys(("time", "name", "id", "row", "cost_points", *NAME_COLUMNS.values()), "str")
ASSETS = {
    "storage": (
        *("bus", "discharge_mw", "charge_mw", "energy_mwh"),
        *("round_trip_efficiency", "initial_mwh", "end_value_usd_per_mwh"),
    ),
    "links": ("from_bus", "to_bus", "least_mw", "limit_mw"),
}


class Unreadable(Exception):
    """A file that is missing, malformed or out of step with the others."""


@contextmanager
def reading(name: str) -> Iterator[None]:
    try:
        yield
    except FileNotFoundError:
        raise Unreadable(f"{name} is missing") from None
    except KeyError as error:
        raise Unreadable(f"{name} lacks {error}") from None
    except (OSError, ValueError, TypeError) as error:
        raise Unreadable(f"{name} cannot be read: {error}") from None


@dataclass(frozen=True)
class RunFiles:
    folder: Path
    summary: dict[str, Any]
    scenario: dict[str, Any]
    units: pd.DataFrame
    branches: pd.DataFrame
    storage: pd.DataFrame
    links: pd.DataFrame

    @property
    def step_h(self) -> float:
        return float(self.scenario["time"]["step_minutes"] / 60)

    def setting(self, section: str, key: str, earlier: Any) -> Any:
        """A key of the scenario, or the default ``earlier`` if the folder does not have that key."""
        return self.scenario.get(section, {}).get(key, earlier)

    @property
    def regulated(self) -> bool:
        """Whether the operator dispatches on the previous step's readings, so that regulation covers the difference."""
        return bool(self.setting("dispatch", "metering", "mean") == "start")

    @property
    def has_production_costs(self) -> bool:
        """Whether the folder has production costs and the columns that go with them. Format 1 does not."""
        return "production_cost_usd" in self.summary

    @property
    def fuels(self) -> list[str]:
        """Each unit's fuel. Empty for a run without ``fuels.csv``."""
        given = self.units["fuel"].fillna("thermal") if "fuel" in self.units else ["thermal"] * len(self.units)
        return list(given) if "grid" in self.summary else []

    def unit(self, column: str) -> Array:
        with reading("grid/generators.csv"):
            return np.asarray(self.units[column], float)


@dataclass(frozen=True)
class StepTable:
    """Some steps of a result table; each column is an array of steps by things."""

    file: str
    names: list[str]
    axes: Axes
    columns: dict[str, Array]

    def __getitem__(self, column: str) -> Array:
        if not self.names:
            return np.zeros((len(self.axes.times), 0))
        with reading(self.file):
            return self.columns[column]

    def optional(self, column: str) -> Array:
        """A column, or zeros if the run's format lacks it."""
        return self.columns.get(column, np.zeros((len(self.axes.times), len(self.names))))

    def total(self, column: str) -> Array:
        return np.asarray(self[column].sum(axis=1, keepdims=True))


@dataclass(frozen=True)
class StepBlock:
    system: StepTable
    plan: StepTable
    generators: StepTable
    buses: StepTable
    lines: StepTable
    fleets: StepTable
    fuels: StepTable
    storage: StepTable


def read_csv(path: Path, **options: Any) -> Any:
    """Read a table, keeping names as text, even "NA" and "007"."""
    return pd.read_csv(path, dtype=TEXT_COLUMNS, keep_default_na=False, na_values=[""], **options)


def read_run(folder: Path) -> RunFiles | None:
    """Read a run's summary, scenario and grid. None for an unfinished run that has no step to check."""
    with reading("summary.json"):
        summary = json.loads((folder / "summary.json").read_text(encoding="utf-8"))
        if not summary.get("steps"):
            if summary["status"] == "complete":
                raise Unreadable("summary.json calls the run complete, but counts no step")
            return None
    with reading("scenario.toml"):
        scenario = tomllib.loads((folder / "scenario.toml").read_text(encoding="utf-8"))
    with reading("grid/generators.csv"):
        units = read_csv(folder / "grid/generators.csv")
    with reading("grid/branches.csv"):
        branches = read_csv(folder / "grid/branches.csv")
    if scenario.get("dispatch", {}).get("initial_state") == "settled":
        with reading("summary.json"):
            state = summary["initial_state"]
            units = units.assign(initial_on_h=state["on_h"], initial_p_mw=np.array(state["power_mw"], float))
    return RunFiles(
        folder, summary, scenario, units, branches, *(read_assets(folder, summary, name) for name in ASSETS)
    )


def read_assets(folder: Path, summary: dict[str, Any], name: str) -> pd.DataFrame:
    with reading(f"grid/{name}.csv"):
        if not summary.get("grid", {}).get(name):
            return pd.DataFrame(columns=["name", *ASSETS[name]])
        return pd.DataFrame(read_csv(folder / f"grid/{name}.csv")[["name", *ASSETS[name]]])


def read_blocks(run: RunFiles) -> Iterator[StepBlock]:
    with reading("buses.csv"):
        most_buses = 2 * len(run.branches) + 1
        buses = list(read_csv(run.folder / "buses.csv", nrows=most_buses)["bus"].unique())
    with reading("grid/"):
        generators, lines = list(run.units["name"]), [*run.branches["name"], *run.links["name"]]
    for tables in zip(
        read_table(run, "system", ["the system"]),
        read_table(run, "plan", ["the plan"]),
        read_table(run, "generators", generators),
        read_table(run, "buses", buses),
        read_table(run, "lines", lines),
        read_table(run, "fleets", list(run.scenario.get("fleets", {}))),
        read_table(run, "fuels", sorted(set(run.fuels))),
        read_table(run, "storage", list(run.storage["name"])),
        strict=True,
    ):
        yield StepBlock(*tables)


def read_table(run: RunFiles, table: str, names: list[str]) -> Iterator[StepTable]:
    """Yield a table in blocks, checking that every step has one row for each of ``names``."""
    file, steps = f"{table}.csv", run.summary["steps"]
    blocks = [range(first, min(first + BLOCK_STEPS, steps)) for first in range(0, steps, BLOCK_STEPS)]
    if not names:
        yield from (StepTable(file, [], Axes([""] * len(block), []), {}) for block in blocks)
        return
    with reading(file), read_csv(run.folder / file, iterator=True) as reader:
        for block in blocks:
            rows = take_rows(reader, len(block) * len(names))
            if len(rows) < len(block) * len(names):
                raise Unreadable(f"{file} has too few rows for the summary's {steps} steps")
            yield as_table(run, table, names, block, rows)
        if run.summary["status"] == "complete" and len(take_rows(reader, 1)):
            raise Unreadable(f"{file} has too many rows for the summary's {steps} steps")


def take_rows(reader: Any, count: int) -> Any:
    try:
        return reader.get_chunk(count)
    except StopIteration:
        return []


def as_table(run: RunFiles, table: str, names: list[str], block: range, rows: pd.DataFrame) -> StepTable:
    shape = (len(block), len(names))
    times = rows.pop("time").to_numpy(object).reshape(shape)
    start, step = datetime.fromisoformat(run.summary["start"]), timedelta(hours=run.step_h)
    for number, row in zip(block, times, strict=True):
        if datetime.fromisoformat(row[0]) != start + number * step or (row != row[0]).any():
            raise Unreadable(f"{table}.csv at {row[0]}: the rows do not follow the run's steps one by one")
    things, order = names, np.zeros(shape, int)
    if table in NAME_COLUMNS:
        kind = NAME_COLUMNS[table]
        things = [f"{kind} {name}" for name in names]
        position = pd.Index(names).get_indexer(pd.Index(rows.pop(kind))).reshape(shape)
        order = position.argsort(axis=1)
        faulty = (np.take_along_axis(position, order, axis=1) != np.arange(len(names))).any(axis=1)
        if faulty.any():
            raise Unreadable(f"{table}.csv at {times[faulty.argmax(), 0]}: not one row for each {kind}")
    columns = {name: np.take_along_axis(rows[name].to_numpy(float).reshape(shape), order, axis=1) for name in rows}
    for name, values in columns.items():
        # A plug-in operator need not give prices.
        if not np.isfinite(values).all() and not (name == "price_usd_per_mwh" and np.isnan(values).all()):
            row, column = np.argwhere(~np.isfinite(values))[0]
            raise Unreadable(f"{table}.csv, {things[column]} at {times[row, 0]}: {name} is not a number")
    return StepTable(f"{table}.csv", names, Axes(list(times[:, 0]), things), {str(k): v for k, v in columns.items()})
