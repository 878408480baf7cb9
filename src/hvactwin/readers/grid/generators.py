"""A table of thermal units, with the defaults for what it leaves out."""

from itertools import compress

import numpy as np

from hvactwin.core.arrays import Floats
from hvactwin.core.errors import InputError
from hvactwin.core.grid import Generators
from hvactwin.readers.findings import listing
from hvactwin.readers.grid.rows import in_service, row_names
from hvactwin.readers.tabular.table import LARGEST_NUMBER, Table

OUTAGE_COLUMNS = ("forced_outage_rate", "mean_repair_h")
DEFAULTS = {
    "p_min_mw": 0.0,
    "cost_fixed_usd_per_h": 0.0,
    "cost_linear_usd_per_mwh": 0.0,
    "cost_quadratic_usd_per_mw2h": 0.0,
    "startup_cost_usd": 0.0,
    "shutdown_cost_usd": 0.0,
    "ramp_mw_per_h": np.inf,
    "min_up_h": 1.0,
    "min_down_h": 1.0,
    "initial_p_mw": np.nan,
    "startup_notice_h": 0.0,
    "co2_t_per_mwh": np.nan,
    "co2_fixed_t_per_h": 0.0,
    **dict.fromkeys(OUTAGE_COLUMNS, np.nan),
}
GENERATOR_COLUMNS = ("name", "bus", "p_max_mw", *DEFAULTS, "initial_on_h", "cost_points", "fuel", "status")
NOT_NEGATIVE = (
    "startup_cost_usd",
    "shutdown_cost_usd",
    "min_up_h",
    "min_down_h",
    "initial_p_mw",
    "startup_notice_h",
    "co2_t_per_mwh",
)
NOT_CONVEX = "the dispatch needs a convex cost, whose slope never falls"
# Published cost curves are rounded, so a slope may fall by this share and still count as convex.
SLOPE_ROUNDING = 1e-4


def read_generators(table: Table) -> Generators:
    """The units in service that have capacity. ``bus`` holds bus numbers, not yet positions."""
    table = in_service(table)
    names = row_names(table, "G")
    p_max_mw = table.numbers("p_max_mw")
    table.refuse(p_max_mw < 0, "p_max_mw", "is negative. Give the greatest output")
    if (idle := p_max_mw == 0).any():
        table.warn("left-out", f"left out {idle.sum()} unit(s) with no capacity: {listing(compress(names, idle))}")
        table, names, p_max_mw = (
            table.take(np.flatnonzero(~idle)),
            list(compress(names, ~idle)),
            p_max_mw[~idle],
        )
    if not len(table):
        raise InputError(*table.problems, f"{table.path}: no unit in service has any capacity. Add one.")
    if "cost_points" not in table and "cost_linear_usd_per_mwh" not in table:
        table.require("cost_linear_usd_per_mwh")
    values = {name: table.numbers(name, default, infinite=default == np.inf) for name, default in DEFAULTS.items()}
    units = Generators(
        name=tuple(names),
        bus=table.whole_numbers("bus"),
        p_max_mw=p_max_mw,
        cost_points=_cost_points(table),
        initial_on_h=table.numbers("initial_on_h", np.maximum(values["min_up_h"], 1)),
        fuel=tuple(table.labels("fuel")),
        **values,
    )
    _check(table, units)
    return units


def check_outage_columns(table: Table, rate: Floats, repair_h: Floats) -> None:
    table.refuse((rate < 0) | (rate > 1), "forced_outage_rate", "is no share from 0 to 1. Write 8% as 0.08")
    table.refuse((rate > 0) & (repair_h < 0.25), "mean_repair_h", "is under a quarter of an hour. Give hours")


def _check(table: Table, units: Generators) -> None:
    check_outage_columns(table, units.forced_outage_rate, units.mean_repair_h)
    for column in ("p_min_mw", *NOT_NEGATIVE):
        table.refuse(getattr(units, column) < 0, column, "must be at least 0")
    table.refuse(units.p_min_mw > units.p_max_mw, "p_min_mw", "is above the greatest output. Correct either")
    table.refuse(units.ramp_mw_per_h <= 0, "ramp_mw_per_h", "must be above 0. Leave it empty for no limit")
    table.refuse(units.cost_quadratic_usd_per_mw2h < 0, "cost_quadratic_usd_per_mw2h", f"is negative: {NOT_CONVEX}")
    table.refuse(units.co2_t_per_mwh > 5, "co2_t_per_mwh", "is more than any fuel emits. Give tonnes, not kg or lb")
    if 0 < (unrated := np.isnan(units.co2_t_per_mwh)).sum() < len(units):
        table.warn(
            "left-out", f"no co2_t_per_mwh for {listing(compress(units.name, unrated))}, so the CO2 leaves them out"
        )
    table.refuse(units.initial_on_h == 0, "initial_on_h", "is neither on nor off. Give hours off as negative")
    running, output_mw = units.initial_on_h > 0, units.initial_p_mw
    table.refuse(
        np.where(running, (output_mw < units.p_min_mw) | (output_mw > units.p_max_mw), output_mw > 0),
        "initial_p_mw",
        "does not fit the unit's limits and initial_on_h. Correct it, or leave it empty",
    )
    table.check()


def _cost_points(table: Table) -> tuple[Floats | None, ...]:
    cells = table.cells("cost_points")
    curves = [_parse_points(cell) if cell else None for cell in cells]
    table.refuse(
        [bool(cell) and curve is None for cell, curve in zip(cells, curves, strict=True)],
        "cost_points",
        "is no cost curve. Write two or more MW:USD/h pairs with rising MW, like 10:300 50:1100",
    )
    table.refuse([curve is not None and sags(curve) for curve in curves], "cost_points", f"bends down: {NOT_CONVEX}")
    return tuple(curves)


def _parse_points(cell: str) -> Floats | None:
    try:
        points = np.array([[float(part) for part in pair.replace(",", ".").split(":")] for pair in cell.split()])
    except ValueError:
        return None
    return points if is_curve(points) else None


def is_curve(points: Floats) -> bool:
    if len(points) < 2 or points.shape[1] != 2:
        return False
    return bool(np.all(np.abs(points) < LARGEST_NUMBER) and np.all(np.diff(points[:, 0]) > 1e-9))


def sags(points: Floats) -> bool:
    slopes = np.diff(points[:, 1]) / np.diff(points[:, 0])
    return bool(np.any(np.diff(slopes) < -SLOPE_ROUNDING * np.abs(slopes[1:])))


def points_text(points: Floats | None) -> str:
    """The spelling of a curve in the column ``cost_points``."""
    return "" if points is None else " ".join(f"{mw!r}:{usd!r}" for mw, usd in points.tolist())
