"""The audit's rules for single buildings."""

import numpy as np
import pandas as pd
import pyarrow.parquet as pq

from hvactwin.results.audit.breaches import TOLERANCE_MW, Breaches
from hvactwin.results.audit.files import RunFiles, Unreadable, read_csv, reading

TOLERANCE_KW = 1e-4
BATCH_ROWS = 200_000


def check_buildings(run: RunFiles, breaches: Breaches) -> None:
    """Each recorded power is within its limits; where all of a fleet is recorded, they sum to its power."""
    path = run.folder / "buildings.parquet"
    if not run.scenario.get("fleets") or (run.summary["status"] != "complete" and not path.exists()):
        return
    with reading("fleet.csv"):
        fleet = read_csv(run.folder / "fleet.csv").set_index("id")[["p_min_kw", "p_max_kw", "count"]]
    sums, recorded = [], np.zeros(len(fleet), bool)
    with reading("buildings.parquet"), pq.ParquetFile(path) as file:
        for batch in file.iter_batches(BATCH_ROWS, columns=["time", "fleet", "id", "power_kw"]):
            rows = batch.to_pandas()
            position = fleet.index.get_indexer(rows["id"])
            if (position < 0).any():
                raise Unreadable(f"buildings.parquet holds {rows['id'][position.argmin()]}, which fleet.csv does not")
            recorded[position] = True
            rows = rows.assign(**{str(name): fleet[name].to_numpy(float)[position] for name in fleet})
            check_power_limits(rows, breaches)
            total_mw = rows["power_kw"] * rows["count"] / 1000
            sums.append(total_mw.groupby([pd.to_datetime(rows["time"], utc=True), rows["fleet"].astype(str)]).sum())
    if not sums:
        raise Unreadable("buildings.parquet is empty")
    if recorded.all():
        check_sums(run, pd.concat(sums).groupby(level=[0, 1]).sum(), breaches)


def check_power_limits(rows: pd.DataFrame, breaches: Breaches) -> None:
    within = rows["power_kw"].between(rows["p_min_kw"] - TOLERANCE_KW, rows["p_max_kw"] + TOLERANCE_KW)
    for name, broken in rows[~within].groupby("id", observed=True, sort=False):
        first = broken.iloc[0]
        text = (
            f"building {name} at {pd.Timestamp(first['time']).isoformat()}: "
            f"power_kw is {first['power_kw']:.8g}, outside {first['p_min_kw']:.8g} to {first['p_max_kw']:.8g}"
        )
        breaches.add("building limits", text, str(name), len(broken))


def check_sums(run: RunFiles, sums_mw: "pd.Series[float]", breaches: Breaches) -> None:
    rows = run.summary["steps"] * len(run.scenario["fleets"])
    fleets = read_csv(run.folder / "fleets.csv", usecols=["time", "fleet", "power_mw"], nrows=rows)
    steps = pd.MultiIndex.from_arrays([pd.to_datetime(fleets["time"], utc=True), fleets["fleet"]])
    fleets["buildings_mw"] = sums_mw.reindex(steps, fill_value=0).to_numpy()
    agree = (fleets["power_mw"] - fleets["buildings_mw"]).abs() <= TOLERANCE_MW + 1e-6 * fleets["power_mw"]
    for name, broken in fleets[~agree].groupby("fleet", sort=False):
        first = broken.iloc[0]
        text = (
            f"fleet {name} at {first['time']}: power_mw is {first['power_mw']:.8g}, "
            f"against {first['buildings_mw']:.8g} from buildings.parquet"
        )
        breaches.add("totals", text, steps=len(broken))
