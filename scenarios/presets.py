"""Fleets drawn at random from published or measured parameters."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from hvactwin.core.arrays import Bools, Floats
from hvactwin.core.errors import InputError
from hvactwin.core.fleet import Fleet
from hvactwin.readers.findings import suggestion

Uniform: TypeAlias = Callable[[float, float], Floats]
Columns: TypeAlias = dict[str, NDArray[Any]]

DRAWS_PER_BUILDING = 16
# ResStock has 32-42% of detached homes set their cooling back. The share with two stages is our choice.
SET_BACK_SHARE, TWO_STAGE_SHARE = 0.37, 0.2
KW_PER_BTU_PER_H = 0.29307107e-3
F_PER_K = 1.8
M2_PER_FT2 = 0.09290304
# GridLAB-D's thermal integrity levels from little to very good: R of roof, wall, floor and door
# (h ft² °F/Btu), U of the windows, and air changes an hour.
ENVELOPES = np.array(
    [
        [19, 11, 4, 3, 0.81, 1.5],
        [19, 11, 11, 3, 0.81, 1.0],
        [30, 11, 11, 3, 0.60, 1.0],
        [30, 19, 19, 3, 0.60, 1.0],
        [30, 19, 22, 5, 0.47, 0.5],
        [48, 22, 30, 11, 0.31, 0.5],
    ]
)
ENVELOPE_SHARES = (0.05, 0.15, 0.25, 0.2, 0.25, 0.1)
# Table II of the paper in kW: the centre, and the half-width at a heterogeneity of 1.
TABLE_II = {
    "ua_kw_per_k": (250, 100),
    "hm_kw_per_k": (500, 300),
    "ca_kwh_per_k": (2000, 1500),
    "cm_kwh_per_k": (6000, 2000),
    "setpoint_c": (21, 1),
    "band_k": (1.5, 1),
    "cop": (0.95, 0),
    "mass_fraction": (0.1, 0),
    "p_min_kw": (150, 0),
    "p_max_kw": (650, 0),
}
# Table VI in kW: the range in each of its three groups.
TABLE_VI = {
    "ua_kw_per_k": ((100, 250), (100, 150), (250, 400)),
    "hm_kw_per_k": ((500, 2000), (300, 1000), (100, 200)),
    "ca_kwh_per_k": ((1000, 3000), (2500, 5500), (3000, 7000)),
    "cm_kwh_per_k": ((3000, 6000), (3000, 5000), (5000, 8000)),
    "setpoint_c": ((17, 21), (19, 23), (20, 22)),
    "band_k": ((1, 3), (1, 2), (2, 3)),
    "cop": ((0.9, 0.95), (0.92, 0.94), (0.92, 0.95)),
    "mass_fraction": ((0.08, 0.1), (0.05, 0.1), (0.08, 0.12)),
    "p_min_kw": ((50, 100), (30, 90), (50, 250)),
    "p_max_kw": ((600, 700), (400, 600), (750, 850)),
}
# Wide ranges would reach zero; draws stop at this share of the centre.
SMALLEST_SHARE = 0.1


def _houses(uniform: Uniform, heating: bool) -> Columns:
    """GridLAB-D's one-storey house (``house_e.cpp``), worked in its own feet, Btu and °F."""
    floor = 2500 * uniform(0.5, 1.5)
    level = np.searchsorted(np.cumsum(ENVELOPE_SHARES)[:-1], uniform(0, 1))
    r_roof, r_wall, r_floor, r_door, u_window, air_changes = ENVELOPES[level].T
    gross_wall = 2 * 2.5 * 8 * np.sqrt(floor / 1.5)
    windows, doors = 0.15 * gross_wall, 4 * 19.5
    wall = gross_wall - windows - doors
    air = 0.0735 * 0.2402 * 8 * floor
    ua = floor / r_roof + floor / r_floor + wall / r_wall + windows * u_window + doors / r_door + air_changes * air
    ua *= uniform(0.8, 1.2)
    design_gain, glazing = 167.09 * floor**0.442, windows * 0.67 * 0.6
    capacity = 1.3 * (ua * (95 - 75) + design_gain + 195 * glazing)
    if heating:
        capacity = np.maximum(capacity, ua * (70 - 0))
    cop = uniform(2.2, 2.8) if heating else uniform(3.0, 4.0)
    per_k = KW_PER_BTU_PER_H * F_PER_K
    return {
        "ua_kw_per_k": ua * per_k,
        "hm_kw_per_k": 1.46 * (wall + 1.5 * gross_wall + floor) * per_k,
        "ca_kwh_per_k": 3 * air * per_k,
        "cm_kwh_per_k": (2 * floor - 2 * air) * per_k,
        "cop": cop,
        "p_max_kw": np.ceil(capacity / 6000) * 6000 * KW_PER_BTU_PER_H / cop,
        "setpoint_c": uniform(19.5, 22.5) if heating else uniform(22, 25),
        "band_k": uniform(1, 2.5),
        # Our own factors: mean gain against design gain, and sun on walls against sun on the ground.
        "internal_gain_kw": design_gain * KW_PER_BTU_PER_H * uniform(0.4, 0.8),
        "solar_aperture_m2": glazing * M2_PER_FT2 * uniform(0.3, 0.5),
    }


def _baseboards(uniform: Uniform) -> Columns:
    """The same houses with resistance heaters. The bands are our choice, and stand for the spread of a home's rooms."""
    house = _houses(uniform, heating=True)
    heaters = {"p_max_kw": house["p_max_kw"] * house["cop"], "cop": np.ones_like(house["cop"])}
    return house | heaters | {"deadband_k": uniform(0.5, 1.5), "equipment": np.full(len(house["cop"]), "proportional")}


def _measured_homes(uniform: Uniform, heating: bool) -> Columns:
    """Homes with the ratios that fits to thermostat logs give, and the cycles that ecobee logs show."""
    # Capacity over UA has a median of 33 K in the fits. In those of winters it is 47 K, or 57 K at the rating point.
    size_kw = uniform(6, 12)
    capacity_kw = size_kw * (57 / 33 if heating else 1)
    ca, ua = capacity_kw / uniform(1.7, 3.9), size_kw / uniform(25, 41)
    fast_per_h, slow_per_h = 1 / (0.5 * (2.8 / 0.5) ** uniform(0, 1)), 1 / uniform(60, 170)
    # The two rates have the sum (UA + Hm) / Ca + Hm / Cm, and the product UA Hm / (Ca Cm).
    mass_per_h = fast_per_h * slow_per_h * ca / ua
    hm = np.maximum(ca * (fast_per_h + slow_per_h - mass_per_h) - ua, ua)
    cop = uniform(3.0, 3.8) if heating else uniform(2.5, 3.2)
    return {
        "ua_kw_per_k": ua,
        "hm_kw_per_k": hm,
        "ca_kwh_per_k": ca,
        "cm_kwh_per_k": hm / mass_per_h,
        "cop": cop,
        "p_max_kw": capacity_kw / cop,
        "setpoint_c": uniform(19.5, 22.5) if heating else uniform(22, 25),
        "band_k": uniform(1, 2.5),
        "internal_gain_kw": size_kw * uniform(0.06, 0.12),
        "solar_aperture_m2": size_kw * uniform(0.2, 0.45),
        "deadband_k": uniform(0.3, 0.5),
        "backup_heat_kw": 5 * np.ceil(size_kw / 7.5) * heating,
        "equipment": np.where(uniform(0, 1) < TWO_STAGE_SHARE, "two-stage", "single-stage"),
        "curves": np.full(len(cop), "ochre"),
        "schedule": _set_backs(uniform(0, 1) < SET_BACK_SHARE, uniform(0, 9), uniform(0, 9), heating),
    }


def _set_backs(chosen: Bools, start: Floats, end: Floats, heating: bool) -> NDArray[np.str_]:
    """Schedules that set the ``chosen`` homes back by 2 °F: at night for heating, on working days for cooling.

    ``start`` and ``end`` count quarter hours from the earliest time of each.
    """

    def clock(hour: int, quarters: float) -> str:
        return "{:02}:{:02}".format(*divmod((60 * hour + 15 * int(quarters)) % 1440, 60))

    form, hours = ("{}-{} -1.1", (21, 5)) if heating else ("mon-fri {}-{} +1.1", (7, 16))
    return np.where(chosen, [form.format(*map(clock, hours, times)) for times in zip(start, end, strict=True)], "")


def _within(uniform: Uniform, ranges: dict[str, tuple[float, float]]) -> Columns:
    return {name: uniform(low, high) for name, (low, high) in ranges.items()}


def _table_ii(uniform: Uniform) -> Columns:
    return _within(uniform, {name: (centre - half, centre + half) for name, (centre, half) in TABLE_II.items()})


def _table_vi(uniform: Uniform, group: int) -> Columns:
    return _within(uniform, {name: ranges[group] for name, ranges in TABLE_VI.items()})


@dataclass(frozen=True)
class Preset:
    draw: Callable[[Uniform], Columns]
    buildings: int
    count: float = 1
    heating: bool = False


PRESETS = {
    "houses": Preset(partial(_houses, heating=False), 200, count=50),
    "heat-pumps": Preset(partial(_houses, heating=True), 200, count=50, heating=True),
    "smart-thermostats": Preset(partial(_measured_homes, heating=False), 200, count=50),
    "smart-heat-pumps": Preset(partial(_measured_homes, heating=True), 200, count=50, heating=True),
    "baseboards": Preset(_baseboards, 200, count=50, heating=True),
    "table-ii": Preset(_table_ii, 40),
    **{f"table-vi-{group + 1}": Preset(partial(_table_vi, group=group), 400) for group in range(3)},
}


def preset_fleet(
    preset: str,
    buildings: int | None = None,
    seed: int = 0,
    *,
    name: str | None = None,
    count: float | None = None,
    heterogeneity: float | None = None,
) -> Fleet:
    """Draw a fleet from a preset. With the same seed and ``name``, a larger fleet begins with the smaller one.

    ``name`` starts each id and varies the draw. ``heterogeneity``, the paper's delta, widens each range about its
    centre; 0 makes all buildings alike.
    """
    name = name or preset
    if preset not in PRESETS:
        raise InputError(f"fleets.{name}.preset: {preset!r} is unknown. {suggestion(preset, PRESETS)}")
    chosen = PRESETS[preset]
    buildings = buildings or chosen.buildings
    random = np.random.default_rng([seed, zlib.crc32(name.encode())])
    draws = iter(random.uniform(-1, 1, (buildings, DRAWS_PER_BUILDING)).T)
    spread = 1 if heterogeneity is None else heterogeneity

    def uniform(low: float, high: float) -> Floats:
        centre = (low + high) / 2
        values: Floats = np.maximum(centre + spread * next(draws) * (high - low) / 2, min(SMALLEST_SHARE * centre, low))
        return values

    columns: dict[str, Any] = {
        column: values.round(4) if values.dtype.kind == "f" else _shared_texts(values)
        for column, values in chosen.draw(uniform).items()
    }
    for column in ("mass_fraction", "p_min_kw", "internal_gain_kw", "solar_aperture_m2"):
        columns.setdefault(column, np.zeros(buildings))
    return Fleet(
        id=np.array([f"{name}-{number}" for number in range(1, buildings + 1)], dtype=object),
        count=np.full(buildings, float(count or chosen.count)),
        heating=np.full(buildings, chosen.heating),
        initial_air_c=columns["setpoint_c"].copy(),
        initial_mass_c=columns["setpoint_c"].copy(),
        **columns,
    )


def _shared_texts(values: NDArray[np.str_]) -> NDArray[np.object_]:
    """Equal texts become one object, which saves a large fleet a few hundred bytes a home."""
    texts, places = np.unique(values, return_inverse=True)
    return texts.astype(object)[places]
