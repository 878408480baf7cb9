"""The run folder's tables: their columns, and writing them a few rows at a time."""

import csv
import shutil
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from hvactwin.core import files
from hvactwin.core.rules import RESERVE_KINDS
from hvactwin.results.drafts import drafted

_LEVELS = ("min", "p05", "p50", "p95", "max")
_CAPACITIES = ("raise_capacity_mw", "lower_capacity_mw")
_HELD = ("reserve_up_mw", "reserve_down_mw")
_BALANCE = ("load_mw", "hvac_mw", "wind_mw", "curtailed_mw", "thermal_mw", "shed_mw")
OTHER_SUPPLY = ("solar_mw", "hydro_mw", "storage_mw", "solar_curtailed_mw", "rooftop_mw")
COLUMNS = {
    "system": (
        *("time", *_BALANCE, "imbalance_mw", "load_forecast_mw", "wind_forecast_mw", "hvac_baseline_mw"),
        *("outdoor_c", "outdoor_forecast_c"),
        *(f"reserve_{kind}_{figure}_mw" for kind in RESERVE_KINDS for figure in ("required", "short")),
        *(*OTHER_SUPPLY, "solar_forecast_mw", "production_usd", "payments_usd"),
        *("reserve_up_price_usd_per_mwh", "reserve_down_price_usd_per_mwh", "forced_out_mw"),
    ),
    "generators": (
        *("time", "generator", "on", "online_share", "scheduled_mw", "power_mw"),
        *("planned_online_share", "set_point_mw", *_HELD, "next_start_h", "forced_out"),
    ),
    "buses": (
        *("time", "bus", "load_mw", "shed_mw", "wind_mw", "curtailed_mw", "hvac_mw", "price_usd_per_mwh"),
        *(*OTHER_SUPPLY, "dispatched_mw", *_HELD),
    ),
    "lines": ("time", "line", "flow_mw", "loading_pct"),
    "fleets": (
        *("time", "fleet", "power_mw", "baseline_mw", "called_mw", "delivered_mw", *_CAPACITIES),
        *("least_mw", "most_mw", "outside_band_pct"),
        *(f"air_{level}_c" for level in _LEVELS),
        *(f"band_position_{level}" for level in _LEVELS),
        *("raise_available_mw", "lower_available_mw", *_HELD),
        *("rebound_mw", "starts", "baseline_starts", "backup_mw", "baseline_backup_mw"),
        *("overrides", "overridden_pct", "offline_pct", "reported_baseline_mw", "planned_rebound_mw"),
        *("sample_noise_mw", "baseline_sample_noise_mw"),
    ),
    "plan": ("time", *_BALANCE, *_CAPACITIES, "wind_low_mw", "wind_high_mw", *OTHER_SUPPLY[:-1]),
    "offers": ("time", "fleet", "baseline_mw", "least_mw", "most_mw"),
    "fuels": ("time", "fuel", "power_mw"),
    "storage": ("time", "unit", "power_mw", "stored_mwh"),
}
# Format 1 has neither table, so a file of that name in such a folder is the user's.
LATER_TABLES = ("fuels", "storage")
NAME_COLUMNS = ("generator", "line", "fleet", "fuel", "unit")
_BUILDING_VALUES = (
    *("air_c", "mass_c", "outdoor_c", "power_kw", "air_gain_kw", "mass_gain_kw"),
    *("setpoint_c", "runtime_share", "backup_kw", "starts"),
)
_ROW_GROUP = 100_000

Columns = dict[str, list[Any]]


def rows(table: str, time: str | Sequence[str], columns: Mapping[str, Any]) -> Columns:
    """Rows as they are stored and streamed: plain lists in the table's order, rounded to 6 decimals."""
    found = {}
    for name in COLUMNS[table][1:]:
        values = np.asarray(columns[name], dtype=object if name in NAME_COLUMNS else None)
        # Adding zero turns -0.0 into 0.0.
        found[name] = (values.round(6) + 0.0 if values.dtype.kind == "f" else values).tolist()
    count = len(found[COLUMNS[table][1]])
    return {"time": [time] * count if isinstance(time, str) else list(time)} | found


def building_schema(timezone: str) -> Any:
    names = [("time", pa.timestamp("us", timezone)), ("id", pa.string()), ("fleet", pa.string())]
    return pa.schema(names + [(name, pa.float64()) for name in _BUILDING_VALUES])


def _buildings_writer(path: Path, schema: Any) -> Any:
    """A Parquet writer that dictionary-encodes only columns that repeat. On others that is slow and gains nothing."""
    repeating = ["time", "id", "fleet", "outdoor_c", "setpoint_c", "runtime_share", "backup_kw", "starts"]
    return pq.ParquetWriter(path, schema, use_dictionary=repeating, write_statistics=["time"])


class TableWriter(ExitStack):
    """Streams records into a folder's CSV files and ``buildings.parquet``."""

    def __init__(self, folder: Path, timezone: str, tables: Sequence[str] = tuple(COLUMNS)) -> None:
        super().__init__()
        self._csv = {}
        for table in tables:
            # The system table is read while it grows, for the saving so far.
            file = self.enter_context(
                (folder / f"{table}.csv").open(
                    "w", encoding="utf-8", newline="", buffering=1 if table == "system" else -1
                )
            )
            self._csv[table] = csv.writer(file)
            self._csv[table].writerow(COLUMNS[table])
        self._schema = building_schema(timezone)
        self._parquet = self.enter_context(_buildings_writer(folder / files.BUILDINGS, self._schema))
        self._waiting: list[Any] = []
        self.callback(self._flush)

    def write(self, records: Mapping[str, Mapping[str, Any]]) -> None:
        for table, columns in records.items():
            if table != "buildings":
                self._csv[table].writerows(zip(*columns.values(), strict=True))
                continue
            times = pa.array(columns["time"], pa.string()).cast(self._schema.field("time").type)
            self._waiting.append(pa.table({**columns, "time": times}, self._schema))
            if sum(map(len, self._waiting)) > _ROW_GROUP:
                self._flush()

    def _flush(self) -> None:
        if self._waiting:
            self._parquet.write_table(pa.concat_tables(self._waiting))
            self._waiting.clear()


def table_files(folder: Path, summary: Mapping[str, object] | None = None) -> list[Path]:
    """The paths of the tables that the run with this summary writes; by default, of all tables."""
    if summary and summary.get("kind") in files.ANSWERS_ONLY:
        return []
    tables = (table for table in COLUMNS if summary is None or "grid" in summary or table not in LATER_TABLES)
    if summary and summary.get("kind") == "schedule":
        tables = (table for table in ["fleets"] if summary["format"] not in (1, 2))
    return [*(folder / f"{table}.csv" for table in tables), folder / files.BUILDINGS]


def join_tables(parts: Sequence[Path], folder: Path) -> None:
    """Join the days' tables into the run's, without loading them whole."""
    *texts, parquet = table_files(folder)
    for target in texts:
        with drafted(target) as draft, draft.open("wb") as joined:
            for part in parts:
                with (part / target.name).open("rb") as file:
                    if joined.tell():
                        file.readline()
                    shutil.copyfileobj(file, joined)
    with drafted(parquet) as draft, _buildings_writer(draft, pq.read_schema(parts[0] / parquet.name)) as writer:
        for part in parts:
            with pq.ParquetFile(part / parquet.name) as source:
                for group in range(source.num_row_groups):
                    writer.write_table(source.read_row_group(group))


def read_table(folder: Path, table: str, timezone: str) -> pd.DataFrame:
    """A table with zoned timestamps, its names kept as text."""
    if table == "buildings":
        return pd.read_parquet(folder / files.BUILDINGS)
    frame = pd.read_csv(
        folder / f"{table}.csv",
        dtype=dict.fromkeys(NAME_COLUMNS, str),
        keep_default_na=False,
        na_values={"price_usd_per_mwh": ["nan"], "home_kw": [""], "indoor_c": [""]},
    )
    if "time" in frame:
        frame["time"] = pd.to_datetime(frame["time"], utc=True).dt.tz_convert(timezone)
    return frame
