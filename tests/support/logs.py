"""Thermostat logs: of our own simulated homes, and the real ones as plain tables."""

from itertools import pairwise

import numpy as np
import pandas as pd

from hvactwin.core.messages import Commands
from hvactwin.scenarios.fleet_day.day import FleetDay
from hvactwin.scenarios.fleet_day.loop import FleetLoop
from hvactwin.scenarios.fleet_day.midnight import FleetMidnight
from hvactwin.scenarios.inputs.loading import load_case


def simulated_logs(homes, days, **keys):
    """The true homes, and a long table of what their thermostats report in July, with the errors of the scenario.

    The sun in it is the forecast's, not the one that shone.
    """
    sizes = {"fleets.homes.buildings": homes, "fleets.homes.count": 1, "time.start": "2020-07-01", "time.days": days}
    case = load_case("smart-thermostats", sizes | keys)
    midnight, rows = FleetMidnight.first(case, "homes"), []
    for index, inputs in enumerate(case.days):
        day = FleetDay(case, index, "homes", midnight)
        loop, weather, readings = FleetLoop.of(day, None), day.weather(), []
        for step in range(inputs.day.steps + 1):
            loop.measure(weather(step))
            readings.append(loop.measured)
            if step < inputs.day.steps:
                loop.apply(Commands(), 0.0)
        for step, (now, after) in enumerate(pairwise(readings)):
            heard = (True if now.online is None else (now.online > 0) & (after.online > 0)) & np.full(homes, True)
            values = np.where(heard, [now.air_c, after.runtime_s, after.backup_runtime_s, after.setpoint_c], np.nan)
            rows.append((inputs.day.timestamp(step), now.outdoor_c, inputs.ghi_w_per_m2[step], values))
        midnight = loop.midnight(baselines_continue=False)
    truth = loop.homes.setup.fleet
    mode = "heat" if truth.heating[0] else "cool"
    times, outdoor_c, ghi, values = zip(*rows, strict=True)
    names = "indoor_c", f"{mode}_runtime_s", "backup_runtime_s", f"{mode}_setpoint_c"
    table = pd.DataFrame(np.transpose(values, (2, 0, 1)).reshape(-1, 4), columns=names)
    shared = {"time": np.array(times, object), "outdoor_c": outdoor_c, "ghi_w_per_m2": ghi}
    table = table.assign(id=truth.id.repeat(len(times)), **{name: np.tile(one, homes) for name, one in shared.items()})
    return truth, table.round(2) if mode == "heat" else table.drop(columns="backup_runtime_s").round(2)


def write_each(table, folder):
    folder.mkdir(exist_ok=True)
    for name, rows in table.groupby("id"):
        rows.drop(columns="id").to_csv(folder / f"{name}.csv", index=False)
    return folder


def shift_kwh_per_k(fleet):
    """To move the air by 1 K and hold it for 2 hours, by small steps of the mass's equation."""
    mass_k, heat_kwh = 0.0, fleet.ca_kwh_per_k
    for _ in range(2000):
        to_mass_kwh = fleet.hm_kw_per_k * (1 - mass_k) / 1000
        mass_k, heat_kwh = mass_k + to_mass_kwh / fleet.cm_kwh_per_k, heat_kwh + to_mass_kwh + fleet.ua_kw_per_k / 1000
    return heat_kwh / fleet.cop


def real_seasons(folder):
    """Each season of the real logs as a plain table, with what is known of its home.

    Summer is June to August, and winter January to mid-March. A season without its mode is left out.
    """
    for path in sorted(folder.glob("*.csv")):
        log = pd.read_csv(path, parse_dates=["time"])
        step_s = (log["time"].diff().median()).total_seconds()
        names = {"t_in": "indoor_c", "t_out": "outdoor_c", "ghi": "ghi_w_per_m2", "heat_kw": "power_kw"}
        names |= {"set_cool": "cool_setpoint_c", "set_heat": "heat_setpoint_c"}
        plain = log[["time", *(name for name in names if name in log)]].rename(columns=names)
        shares = {"cool": "cool", "cool2": "cool_stage2", "heat": "heat", "heat2": "heat_stage2", "aux": "backup"}
        plain = plain.assign(
            **{f"{ours}_runtime_s": log[theirs] * step_s for theirs, ours in shares.items() if theirs in log}
        )
        if not path.name.startswith("epa"):
            yield path.stem, plain, {"cop": 1} if "heat_kw" in log else {}
            continue
        for season, mode, first, end in (("summer", "cool", "06-01", "09-01"), ("winter", "heat", "01-01", "03-16")):
            chosen = log["time"].between(f"2018-{first}", f"2018-{end}", inclusive="left")
            if log[mode][chosen].sum() > 0:
                yield f"{path.stem}_{season}", plain[chosen], {}


def as_ecobee(rows, identifier, room="Bedroom"):
    """One home's cooling as ecobee's portal writes it: in °F, on the wall clock, and with a comma after each row."""
    fahrenheit = (rows[["cool_setpoint_c", "indoor_c", "outdoor_c"]] * 1.8 + 32).round(1).to_numpy().T
    columns = {
        "Date": rows["time"].str[:10],
        "Time": rows["time"].str[11:19],
        "System Setting": "cool",
        "Cool Set Temp (F)": fahrenheit[0],
        "Current Temp (F)": fahrenheit[1],
        "Outdoor Temp (F)": fahrenheit[2],
        "Cool Stage 1 (sec)": rows["cool_runtime_s"].round().astype("Int64"),
        f"{room} (F)": fahrenheit[1],
    }
    header, *lines = pd.DataFrame(columns).to_csv(index=False).splitlines()
    preamble = [f"#,Thermostat,identifier,{identifier}", f"#,Thermostat,name,{room}", ""]
    return "\n".join([*preamble, header, *(f"{line}," for line in lines), ""])
