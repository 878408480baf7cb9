"""A sweep's comparison page. Members that share a date and a seed share their weather, so they are paired."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd
import plotly.graph_objects as go

from hvactwin.results.charts import INK, Section, plain, write_page
from hvactwin.results.intervals import half_width

_PAIRING = ("time.start", "seed")
_METRICS = {
    "cost_usd.total": "Cost (USD)",
    "reserve.delivered_mwh": "Reserve delivered (MWh)",
    "energy_mwh.curtailed": "Wind curtailed (MWh)",
    "energy_mwh.shed": "Load shed (MWh)",
    "comfort.discomfort_kh": "Discomfort per building (K·h)",
}


def _labels(table: pd.DataFrame, keys: Sequence[str], otherwise: str) -> list[str]:
    return [", ".join(f"{key}={row[key]}" for key in keys) or otherwise for row in table.to_dict("records")]


def paired_values(table: pd.DataFrame, keys: Sequence[str], metric: str) -> pd.DataFrame:
    """Days by variants. With several variants, each is its difference from the first."""
    labelled = table.assign(
        variant=_labels(table, [key for key in keys if key not in _PAIRING], "all runs"),
        day=_labels(table, [key for key in keys if key in _PAIRING], "one day"),
    )
    values: pd.DataFrame = labelled.pivot(index="day", columns="variant", values=metric)[labelled["variant"].unique()]
    return values.iloc[:, 1:].sub(values.iloc[:, 0], axis=0) if values.shape[1] > 1 else values


def estimates(values: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for variant in values:
        known = values[variant].dropna()
        half = half_width(known.to_numpy(float)) if len(known) > 1 else float("nan")
        mean = known.mean()
        rows.append({"variant": variant, "pairs": len(known), "mean": mean, "low": mean - half, "high": mean + half})
    return pd.DataFrame(rows)


def _figure(values: pd.DataFrame, found: pd.DataFrame, title: str) -> go.Figure:
    each = values.melt(ignore_index=False).dropna()
    points = go.Scatter(
        x=each["value"],
        y=each["variant"].map(plain),
        text=each.index.map(plain),
        mode="markers",
        opacity=0.55,
        name="One day and seed",
    )
    bars = {"type": "data", "array": (found["high"] - found["mean"]).fillna(0), "color": INK}
    means = go.Scatter(
        x=found["mean"],
        y=found["variant"].map(plain),
        error_x=bars,
        mode="markers",
        marker_color=INK,
        name="Mean, with 95% interval",
    )
    return go.Figure([points, means], {"xaxis_title": title, "yaxis_type": "category", "height": 170 + 45 * len(found)})


def write_comparison(folder: Path, table: pd.DataFrame, keys: Sequence[str]) -> Path:
    """Writes ``comparison.html`` and ``differences.csv``, and returns the page's path."""
    varied = [key for key in keys if key not in _PAIRING]
    variants = _labels(table, varied, "")
    compared, sections, tidy = len(set(variants)) > 1, [], []
    unfinished = table[table["status"] != "complete"]
    if len(unfinished):
        columns = ["member", "status", "error"]
        sections.append(
            Section("Runs left out", "Run the sweep again to retry them.", [unfinished[columns]], alert=True)
        )
    for metric, title in _METRICS.items():
        if metric in table:
            values = paired_values(table, keys, metric)
            found = estimates(values)
            tidy.append(found.assign(metric=metric, against=variants[0] if compared else ""))
            figure = _figure(values, found, f"{title}, difference" if compared else title)
            sections.append(Section(title, "", [figure, found.rename(columns=str.capitalize)]))
    if tidy:
        pd.concat(tidy).to_csv(folder / "differences.csv", index=False)
    shown = table[[*keys, "status", "warnings", *(metric for metric in _METRICS if metric in table)]]
    sections.append(Section("Every run", "results.csv holds all the indicators.", [shown.rename(columns=_METRICS)]))
    intro = f"{len(table) - len(unfinished):,} of {len(table):,} runs are complete. "
    if compared:
        intro += f"Each figure is a variant less {variants[0]} on the same date and seed. "
    intro += "Intervals are Student's, at 95%, and treat dates and seeds as independent."
    return write_page(folder / "comparison.html", f"Sweep {folder.resolve().name}", intro, sections)
