"""A run folder worked out by hand, sharing no code with the product.

Three buses joined by equal lines, so a third of any transfer takes the long way round.
Unit "base" at bus 1 follows the load at bus 3. Unit "peak" at bus 2, beside the wind, runs at 20 MW from
22:00 to 02:00. Steps last 15 minutes.
"""

import json
import math
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pandas as pd
import tomli_w

STEP_H = 0.25
BUILDINGS = 30
PRICES = {
    "reserve_capacity_usd_per_mwh": 4.0,
    "reserve_deployment_usd_per_mwh": 13.0,
    "curtailment_usd_per_mwh": 200.0,
    "shedding_usd_per_mwh": 1000.0,
    "imbalance_usd_per_mwh": 150.0,
    "regulation_factor": 1.5,
}
UNITS = {
    "bus": [1, 2],
    "p_min_mw": [40.0, 10.0],
    "p_max_mw": [240.0, 40.0],
    "cost_fixed_usd_per_h": [100.0, 0.0],
    "cost_linear_usd_per_mwh": [10.0, 0.0],
    "cost_quadratic_usd_per_mw2h": [0.01, 0.0],
    "cost_points": ["", "10:400 30:1000 40:1400"],
    "startup_cost_usd": [500.0, 70.0],
    "shutdown_cost_usd": [50.0, 9.0],
    "ramp_mw_per_h": [120.0, 20.0],
    "min_up_h": [8.0, 4.0],
    "min_down_h": [8.0, 3.0],
    "initial_on_h": [24.0, 2.0],
    "initial_p_mw": [math.nan, 20.0],
}


def base_usd_per_h(power_mw):
    """Two chords through (40, 516), (140, 1696) and (240, 3076)."""
    return 1696 + (11.8 if power_mw < 140 else 13.8) * (power_mw - 140)


def step_rows(instant, units, lines, fleet, ids):
    """Each table's rows for one step, and that step's costs an hour."""
    hour = instant.hour + instant.minute / 60
    wave, ripple = math.sin((hour - 9) * math.pi / 12), math.sin(hour * math.pi / 3)
    load, wind, baseline, called = 150 + 30 * wave, 30 + 5 * ripple, 6 + 2 * wave, 2 * ripple
    hvac = baseline + 0.9 * called
    curtailed, shed, imbalance = 3.0 * (hour == 4), 1.0 * (hour == 15), -0.5 * (hour == 10)
    on = int(hour >= 22 or hour < 2)
    at_2, at_3 = 20 * on + wind - curtailed, shed - load - hvac
    base = imbalance - at_2 - at_3
    plan_curtailed = 2.0 * (hour == 4)
    scheduled = load + baseline - 30 + plan_curtailed - 20 * on
    flows = [(-2 * at_2 - at_3) / 3, (-at_2 - 2 * at_3) / 3, (at_2 - at_3) / 3]
    outdoor = 29 + 5 * wave
    offsets = {"min": -0.5, "p05": -0.4, "p50": 0, "p95": 0.4, "max": 0.5}
    rows = {
        "system": [
            {
                "load_mw": load,
                "hvac_mw": hvac,
                "wind_mw": wind,
                "curtailed_mw": curtailed,
                "thermal_mw": base + 20 * on,
                "shed_mw": shed,
                "imbalance_mw": imbalance,
                "load_forecast_mw": load - ripple,
                "wind_forecast_mw": 30.0,
                "hvac_baseline_mw": baseline,
                "outdoor_c": outdoor,
                "outdoor_forecast_c": outdoor - 1,
            }
        ],
        "generators": [
            {
                "generator": units[0],
                "on": 1,
                "online_share": 1.0,
                "scheduled_mw": scheduled,
                "power_mw": base,
            },
            {
                "generator": units[1],
                "on": on,
                "online_share": float(on),
                "scheduled_mw": 20.0 * on,
                "power_mw": 20.0 * on,
            },
        ],
        "buses": [
            {
                "bus": 2,
                "load_mw": 0.0,
                "shed_mw": 0.0,
                "wind_mw": wind,
                "curtailed_mw": curtailed,
                "hvac_mw": 0.0,
            },
            {
                "bus": 3,
                "load_mw": load,
                "shed_mw": shed,
                "wind_mw": 0.0,
                "curtailed_mw": 0.0,
                "hvac_mw": hvac,
            },
        ],
        "lines": [
            {"line": name, "flow_mw": flow, "loading_pct": 100 * abs(flow) / limit}
            for name, flow, limit in zip(lines, flows, (math.inf, 125, 100), strict=True)
        ],
        "fleets": [
            {
                "fleet": fleet,
                "power_mw": hvac,
                "baseline_mw": baseline,
                "called_mw": called,
                "delivered_mw": 0.9 * called,
                "raise_capacity_mw": 2.5,
                "lower_capacity_mw": 2.0,
                "least_mw": -3.0,
                "most_mw": 3.0,
                "outside_band_pct": 0.0,
                **{f"air_{name}_c": 23 + offset - ripple / 2 for name, offset in offsets.items()},
                **{f"band_position_{name}": offset - ripple / 2 for name, offset in offsets.items()},
            }
        ],
        "plan": [
            {
                "load_mw": load,
                "wind_mw": 30.0,
                "hvac_mw": baseline,
                "thermal_mw": scheduled + 20 * on,
                "curtailed_mw": plan_curtailed,
                "shed_mw": 0.0,
                "raise_capacity_mw": 2.5,
                "lower_capacity_mw": 2.0,
                "wind_low_mw": 22.0,
                "wind_high_mw": 37.0,
            }
        ],
        "offers": [{"fleet": fleet, "baseline_mw": baseline, "least_mw": -3.5, "most_mw": 3.5}],
        "buildings": [
            {
                "id": name,
                "fleet": fleet,
                "air_c": 23 + rank / 97,
                "mass_c": 23.0,
                "outdoor_c": outdoor,
                "power_kw": hvac * 10 / len(ids),
                "air_gain_kw": 0.5,
                "mass_gain_kw": 0.5,
            }
            for rank, name in enumerate(ids)
        ],
    }
    rates = {
        "fuel": base_usd_per_h(scheduled) + 700 * on,
        "schedule_slack": 60 * plan_curtailed,
        "reserve_capacity": 4 * 4.5,
        "reserve_deployment": 13 * abs(called),
        "regulation": 1.5 * 13.8 * abs(base - scheduled),
        "curtailment": 200 * curtailed,
        "shedding": 1000 * shed,
        "imbalance": 150 * abs(imbalance),
        "burnt": base_usd_per_h(base) + 700 * on,
    }
    return {table: [{"time": instant.isoformat(), **row} for row in rows[table]] for table in rows}, rates


def write_run(
    folder,
    days=2,
    name="by hand",
    units=("base", "peak"),
    lines=("007", "NA", "L23"),
    fleet="homes",
    ids=None,
):
    """Write the folder and return each step's rows. The clocks go back during the second day."""
    ids = ids or [f"{number:03}" for number in range(BUILDINGS)]
    first = datetime(2020, 10, 31, 4, tzinfo=UTC)
    instants = [
        (first + timedelta(hours=STEP_H * step)).astimezone(ZoneInfo("America/New_York"))
        for step in range(96 * days + 1)
    ]
    steps, rates = zip(*(step_rows(instant, units, lines, fleet, ids) for instant in instants[:-1]), strict=True)
    tables = {table: pd.DataFrame([row for step in steps for row in step[table]]) for table in steps[0]}
    (folder / "grid").mkdir(parents=True)
    buildings = tables.pop("buildings")
    buildings.assign(time=pd.to_datetime(buildings["time"], utc=True)).to_parquet(folder / "buildings.parquet")
    for table, rows in tables.items():
        rows.round(6).to_csv(folder / f"{table}.csv", index=False)
    for given in ("load", "wind"):
        actual_mw = tables["system"].set_index("time")[f"{given}_mw"].rename("actual_mw")
        actual_mw.to_csv(folder / f"{given}.csv")
    write_inputs(folder, units, lines, fleet, ids)
    summary = {
        "name": name,
        "start": instants[0].isoformat(),
        "end": instants[-1].isoformat(),
        "steps": len(steps),
    }
    (folder / "summary.json").write_text(json.dumps(summary | totals(tables, pd.DataFrame(rates))))
    return steps


def write_inputs(folder, units, lines, fleet, ids):
    pd.DataFrame({"name": units, **UNITS}).to_csv(folder / "grid/generators.csv", index=False)
    branches = {"from_bus": [1, 1, 2], "to_bus": [2, 3, 3], "x_pu": [0.1, 0.05, 0.1], "tap_ratio": [1, 2, 1]}
    branches |= {"shift_deg": 0.0, "limit_mw": [math.nan, 125, 100]}
    pd.DataFrame({"name": lines, **branches}).to_csv(folder / "grid/branches.csv", index=False)
    pd.DataFrame({"id": ids, "p_min_kw": 0.0, "p_max_kw": 5.0, "count": 100}).to_csv(folder / "fleet.csv", index=False)
    scenario = {
        "time": {"step_minutes": 15, "period_minutes": 60},
        "load": {"file": "load.csv"},
        "wind": {"file": "wind.csv", "bus": 2},
        "fleets": {fleet: {"bus": 3}},
        "dispatch": {"fuel_segments": 2},
        "prices": PRICES,
    }
    (folder / "scenario.toml").write_text(tomli_w.dumps(scenario))


def totals(tables, rates):
    cost = (rates.sum() * STEP_H).to_dict()
    burnt = cost.pop("burnt")
    states = "1" + "".join(map(str, tables["generators"]["on"][1::2]))
    cost |= {"start_stop": 70.0 * states.count("01") + 9 * states.count("10"), "borrowed_heat": 0.5 * 60}
    cost["total"] = sum(cost.values())
    called_mwh = tables["fleets"]["called_mw"].abs().sum() * STEP_H
    energies = ("load", "hvac", "wind", "curtailed", "shed", "imbalance")
    return {
        "format": 1,
        "run_id": "run-1",
        "status": "complete",
        "error": None,
        "warnings": ["A gap was filled."],
        "cost_usd": cost,
        "fuel_burnt_usd": burnt,
        "borrowed_mwh": 0.5,
        "energy_mwh": {name: tables["system"][f"{name}_mw"].abs().sum() * STEP_H for name in energies},
        "reserve": {
            "sold_mwh": 4.5 * STEP_H * len(rates),
            "called_mwh": called_mwh,
            "delivered_mwh": 0.9 * called_mwh,
            "delivered_share": 0.9,
        },
        "comfort": {
            "discomfort_kh": 0.25,
            "thermostat_discomfort_kh": 0.125,
            "excess_discomfort_kh": 0.125,
            "excess_rate": 0.02,
            "worst_excursion_k": 0.4,
            "thermostat_worst_excursion_k": 0.3,
        },
        "dispatch": {
            "objective_usd": 90000.0,
            "bound_usd": 89955.0,
            "gap": 0.0005,
            "reserve_mwh": 216.0,
            "status": "optimal",
            "relaxed_steps": 0,
            "variables": 1200,
            "binaries": 96,
            "expected_cost_usd": {"fuel": 90000.0},
        },
        "aggregation": {
            "method": "affine",
            "basis": "step",
            "rows": BUILDINGS,
            "buildings": 3000,
            "recorded_rows": BUILDINGS,
        },
        "audit": {"passed": True, "problems": []},
        "timings_s": {"total": 1.0},
        "versions": {"hvactwin": "0.1.0"},
    }
