"""The audit's rules for single buildings."""

from typing import Any

import numpy as np
import pandas as pd
import pyarrow.parquet as pq

from hvactwin.results.audit.breaches import TOLERANCE_MW, Breaches
from hvactwin.results.audit.files import RunFiles, Unreadable, read_csv, reading

TOLERANCE_KW = 1e-4
BATCH_ROWS = 200_000
# The columns that an ideal fleet leaves out of ``fleet.csv``, and their defaults.
EQUIPMENT_NUMBERS = ("min_on_minutes", "min_off_minutes", "backup_heat_kw", "fan_kw")
IDEAL = {"equipment": "modulating", "curves": "flat", **dict.fromkeys(EQUIPMENT_NUMBERS, 0)}
# In any weather, no named set of curves takes a compressor's power beyond these shares of its rating.
CURVED_RANGE = 0.3, 1.7
# For each column of ``fleets.csv``: the buildings' column that sums to it, and the divisor between their units.
SUMS = {"power_mw": ("power_kw", 1000), "backup_mw": ("backup_kw", 1000), "starts": ("starts", 1)}


def read_homes(run: RunFiles) -> pd.DataFrame:
    """What is known of each simulated building, by its id."""
    file = "true_rows.csv" if run.setting("twin", "true_file", None) else "fleet.csv"
    with reading(file):
        rows = read_csv(run.folder / file).set_index("id")
        rows = rows.assign(**{name: value for name, value in IDEAL.items() if name not in rows})
        numbers = ["p_min_kw", "p_max_kw", "count", *EQUIPMENT_NUMBERS]
        cycles = rows["equipment"].str.endswith("-stage")
        rows = rows[numbers].astype(float).assign(cycles=cycles, flat=rows["curves"] == "flat")
    if run.summary["aggregation"].get("simulated", 0) <= len(rows):
        return pd.DataFrame(rows)
    with reading("simulated_homes.csv"):
        homes = read_csv(run.folder / "simulated_homes.csv").set_index("id")
        if not np.allclose(homes.groupby("row")["count"].sum().reindex(rows.index), rows["count"]):
            raise Unreadable("the homes of simulated_homes.csv do not add up to the counts of fleet.csv")
        return pd.DataFrame(rows.loc[homes["row"]].set_index(homes.index).assign(count=homes["count"]))


def check_buildings(run: RunFiles, breaches: Breaches) -> None:
    """Each recorded building keeps its equipment's limits; where all of a fleet is recorded, they sum to it."""
    path = run.folder / "buildings.parquet"
    if not run.scenario.get("fleets") or (run.summary["status"] != "complete" and not path.exists()):
        return
    homes, detailed = read_homes(run), "homes" in run.summary
    summed = SUMS if detailed else {"power_mw": SUMS["power_mw"]}
    columns = ["time", "fleet", "id", *(column for column, _ in summed.values()), *["runtime_share"] * detailed]
    sums, recorded = [], np.zeros(len(homes), bool)
    # As categories, the names are looked up once a batch and not once a row. Pre-buffering would hold all days.
    with reading("buildings.parquet"), pq.ParquetFile(path, read_dictionary=["id", "fleet"], pre_buffer=False) as file:
        for batch in file.iter_batches(BATCH_ROWS, columns=columns):
            rows = batch.to_pandas()
            position = homes.index.get_indexer(rows["id"])
            if (position < 0).any():
                raise Unreadable(f"buildings.parquet holds {rows['id'][position.argmin()]}, which fleet.csv does not")
            recorded[position] = True
            rows = rows.assign(**{str(name): homes[name].to_numpy()[position] for name in homes})
            if detailed:
                check_equipment(run, rows, breaches)
            else:
                check_between(rows, "power_kw", rows["p_min_kw"], rows["p_max_kw"], breaches)
            totals = pd.DataFrame({name: rows[column] * rows["count"] / by for name, (column, by) in summed.items()})
            times = pd.to_datetime(rows["time"], utc=True, cache=False)
            sums.append(totals.groupby([times, rows["fleet"]], observed=True).sum())
    if not sums:
        raise Unreadable("buildings.parquet is empty")
    if recorded.all():
        check_sums(run, pd.concat(sums).groupby(level=[0, 1], observed=True).sum(), breaches)


def check_equipment(run: RunFiles, rows: pd.DataFrame, breaches: Breaches) -> None:
    """Check runtime, power, strip heat and starts. A plug-in's own equipment is not held to ``fleet.csv``."""
    share, backup_kw = rows["runtime_share"], rows["backup_kw"]
    check_between(rows, "runtime_share", 0.0, 1.0, breaches)
    if run.setting("plugins", "buildings", None):
        check_between(rows, "backup_kw", 0.0, rows["power_kw"], breaches)
        return
    least, most = (np.where(rows["flat"], 1, bound) for bound in CURVED_RANGE)
    running_kw = share * rows["p_max_kw"]
    least_kw = np.maximum(running_kw, rows["p_min_kw"] * (backup_kw == 0)) * least + share * rows["fan_kw"]
    most_kw = np.minimum(running_kw, rows["p_max_kw"]) * most + np.where(backup_kw > 0, 1, share) * rows["fan_kw"]
    check_between(rows, "power_kw", least_kw + backup_kw, most_kw + backup_kw, breaches)
    check_between(rows, "backup_kw", 0.0, rows["backup_heat_kw"], breaches)
    shortest_minutes = np.maximum(rows["min_on_minutes"], 1) + np.maximum(rows["min_off_minutes"], 1)
    most_starts = np.ceil(run.scenario["time"]["step_minutes"] / shortest_minutes) * rows["cycles"] * (share > 0)
    check_between(rows, "starts", 0.0, most_starts, breaches)


def check_between(rows: pd.DataFrame, column: str, least: Any, most: Any, breaches: Breaches) -> None:
    within = rows[column].between(least - TOLERANCE_KW, most + TOLERANCE_KW)
    if within.all():
        return
    for name, broken in rows.assign(least=least, most=most)[~within].groupby("id", observed=True, sort=False):
        first = broken.iloc[0]
        text = (
            f"building {name} at {pd.Timestamp(first['time']).isoformat()}: "
            f"{column} is {first[column]:.8g}, outside {first['least']:.8g} to {first['most']:.8g}"
        )
        breaches.add("building limits", text, f"{name} {column}", len(broken))


def check_sums(run: RunFiles, sums: pd.DataFrame, breaches: Breaches) -> None:
    rows = run.summary["steps"] * len(run.scenario["fleets"])
    fleets = read_csv(run.folder / "fleets.csv", usecols=["time", "fleet", *sums], nrows=rows)
    steps = pd.MultiIndex.from_arrays([pd.to_datetime(fleets["time"], utc=True), fleets["fleet"]])
    for column in sums:
        fleets["summed"] = sums[column].reindex(steps, fill_value=0).to_numpy()
        agree = (fleets[column] - fleets["summed"]).abs() <= TOLERANCE_MW + 1e-6 * fleets[column]
        for name, broken in fleets[~agree].groupby("fleet", sort=False):
            first = broken.iloc[0]
            text = (
                f"fleet {name} at {first['time']}: {column} is {first[column]:.8g}, "
                f"against {first['summed']:.8g} from buildings.parquet"
            )
            breaches.add("totals", text, steps=len(broken))
