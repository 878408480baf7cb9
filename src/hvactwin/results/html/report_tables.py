"""A run's tables as the report draws them: on one clock, and thinned where the run is long."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Self

import pandas as pd

from hvactwin.results.summary_types import Summary
from hvactwin.results.tables import NAME_COLUMNS

KEY_COLUMNS = (*NAME_COLUMNS, "bus")
MOST_POINTS = 2100  # a week of five-minute steps
CHUNK_ROWS = 500_000
# Taken step by step, because thinning would let errors cancel.
DERIVED: dict[str, dict[str, Callable[[pd.DataFrame], "pd.Series[float]"]]] = {
    "system": {
        "wind_error_mw": lambda rows: abs(rows["wind_mw"] - rows["wind_forecast_mw"]),
        "deficit_mw": lambda rows: (-rows["imbalance_mw"]).clip(lower=0),
        "load_error_mw": lambda rows: abs(rows["load_mw"] - rows["load_forecast_mw"]),
        "outdoor_error_k": lambda rows: abs(rows["outdoor_c"] - rows["outdoor_forecast_c"]),
    },
    "fleets": {"tracking_error_mw": lambda rows: abs(rows["delivered_mw"] - rows["called_mw"])},
    "lines": {"near_limit_share": lambda rows: (rows["loading_pct"] >= 99).astype(float)},
}
# Thinning takes means, but must not hide an extreme.
EXTREMES = {
    "loading_pct": "max",
    "rebound_mw": "max",
    "air_min_c": "min",
    "air_max_c": "max",
    "band_position_min": "min",
    "band_position_max": "max",
}


@dataclass(frozen=True)
class Timeline:
    """A run's time axis. It keeps the first step's UTC offset, so that daylight saving time repeats no hour."""

    start: datetime
    end: datetime
    steps: int

    @classmethod
    def of(cls, summary: Summary) -> Self:
        return cls(datetime.fromisoformat(summary["start"]), datetime.fromisoformat(summary["end"]), summary["steps"])

    @property
    def step_minutes(self) -> int:
        return round((self.end - self.start).total_seconds() / 60 / self.steps)

    @property
    def point_minutes(self) -> int:
        return self.step_minutes * math.ceil(self.steps / MOST_POINTS)

    @property
    def axis_title(self) -> str:
        return f"Time ({self.start.tzname()})"

    def local(self, times: "list[str] | pd.Index[str]") -> pd.DatetimeIndex:
        return pd.DatetimeIndex(pd.to_datetime(times, utc=True)).tz_convert(self.start.tzinfo).tz_localize(None)


def read_thinned(folder: Path, table: str, timeline: Timeline) -> pd.DataFrame:
    """A table averaged down to ``MOST_POINTS`` times, with each row's length in ``hours``. Empty if it is missing."""
    path = folder / f"{table}.csv"
    if not path.exists() or not path.stat().st_size:
        return pd.DataFrame()
    start, end = timeline.local([timeline.start.isoformat(), timeline.end.isoformat()])
    point = pd.Timedelta(minutes=timeline.point_minutes)
    texts = dict.fromkeys(("time", *NAME_COLUMNS), "str")
    parts = []
    with pd.read_csv(
        path, dtype=texts, keep_default_na=False, na_values={"price_usd_per_mwh": ["nan"]}, chunksize=CHUNK_ROWS
    ) as chunks:
        for chunk in chunks:
            if len(chunk):
                # A column that is not given at all would be summed to zero.
                chunk = chunk.dropna(axis=1, how="all")
                codes, times = pd.factorize(chunk["time"])
                local = timeline.local(times)
                rows = chunk.assign(time=(start + (local - start) // point * point)[codes], rows=1)
                parts.append(merge_rows(rows[(local < end)[codes]].assign(**DERIVED.get(table, {}))))
    if not parts:
        return pd.DataFrame()
    merged = merge_rows(pd.concat(parts)).set_index("time")
    rows_merged = merged.pop("rows")
    means = [name for name in merged.columns if name not in EXTREMES and name not in KEY_COLUMNS]
    merged[means] = merged[means].to_numpy() / rows_merged.to_numpy()[:, None]
    return merged.assign(hours=rows_merged.to_numpy() * timeline.step_minutes / 60)


def merge_rows(rows: pd.DataFrame) -> pd.DataFrame:
    keys = [name for name in ("time", *KEY_COLUMNS) if name in rows]
    rules = {name: EXTREMES.get(name, "sum") for name in rows.columns if name not in keys}
    return rows.groupby(keys, sort=False, as_index=False).agg(rules)
