"""A sweep's comparison page. Members that share a date and a seed share their weather, so they are paired."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd
import plotly.graph_objects as go

from hvactwin.results.drafts import drafted
from hvactwin.results.html.charts import INK, Section, plain, write_page
from hvactwin.results.intervals import half_width

# The date on which a run starts, and the one after its last; in ISO 8601.
Period = tuple[str, str]

_PAIRING = ("time.start", "seed")
_METRICS = {
    "cost_usd.total": "Cost (USD)",
    "reserve.delivered_mwh": "Reserve delivered (MWh)",
    "energy_mwh.curtailed": "Wind curtailed (MWh)",
    "energy_mwh.shed": "Load shed (MWh)",
    "comfort.discomfort_kh": "Discomfort per building (K·h)",
    "production_cost_usd.total": "Production cost (USD)",
}


def _labels(table: pd.DataFrame, keys: Sequence[str], otherwise: str) -> list[str]:
    return [", ".join(f"{key}={row[key]}" for key in keys) or otherwise for row in table.to_dict("records")]


def paired_values(table: pd.DataFrame, keys: Sequence[str], metric: str) -> pd.DataFrame:
    """A metric by date and seed (rows) and variant (columns). Several variants become differences from the first."""
    labelled = table.assign(
        variant=_labels(table, [key for key in keys if key not in _PAIRING], "all runs"), day=_pairs(table, keys)
    )
    values: pd.DataFrame = labelled.pivot(index="day", columns="variant", values=metric)[labelled["variant"].unique()]
    return values.iloc[:, 1:].sub(values.iloc[:, 0], axis=0) if values.shape[1] > 1 else values


def _pairs(table: pd.DataFrame, keys: Sequence[str]) -> list[str]:
    return _labels(table, [key for key in keys if key in _PAIRING], "one day")


def _periods_of_pairs(pairs: Sequence[str], periods: Sequence[Period | None]) -> pd.DataFrame:
    """Each pair's first date, and a number that it shares with all the pairs whose days overlap its own."""
    rows = [(pair, *period) for pair, period in zip(pairs, periods, strict=True) if period]
    found = pd.DataFrame(rows, columns=["pair", "start", "end"]).groupby("pair").agg({"start": "min", "end": "max"})
    found = found.astype("datetime64[s]").sort_values("start")
    return found.assign(overlap=(found["start"] >= found["end"].cummax().shift()).cumsum())


def estimates(values: pd.DataFrame, periods: pd.DataFrame) -> pd.DataFrame:
    """Each variant's mean and 95% interval. Runs that share a day share its wind and load, so count as one sample.

    On a single date the seeds are all that varies, and the interval speaks of that date alone.
    """
    rows = []
    for variant in values:
        known = values[variant].dropna()
        if periods["start"][known.index].nunique() > 1:
            samples, over = known.groupby(periods["overlap"]).mean(), "dates"
        else:
            samples, over = known, "seeds of one date"
        half = half_width(samples.to_numpy(float)) if len(samples) > 1 else float("nan")
        mean = samples.mean()
        interval = {"mean": mean, "low": mean - half, "high": mean + half, "samples": len(samples), "over": over}
        rows.append({"variant": variant, "pairs": len(known)} | interval)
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


def write_comparison(
    folder: Path, table: pd.DataFrame, keys: Sequence[str], periods: Sequence[Period | None], warnings: Sequence[str]
) -> Path:
    """Writes ``comparison.html`` and ``differences.csv``, and returns the page's path. ``periods`` go by row."""
    varied = [key for key in keys if key not in _PAIRING]
    variants = _labels(table, varied, "")
    compared, sections, tidy = len(set(variants)) > 1, [], []
    unfinished = table[table["status"] != "complete"]
    if len(unfinished):
        columns = ["member", "status", "error"]
        sections.append(
            Section("Runs left out", "Run the sweep again to retry them.", [unfinished[columns]], alert=True)
        )
    if warnings:
        sections.append(Section("Warnings", items=[warnings]))
    for metric, title in _METRICS.items():
        if metric in table:
            values = paired_values(table, keys, metric)
            found = estimates(values, _periods_of_pairs(_pairs(table, keys), periods))
            tidy.append(found.assign(metric=metric, against=variants[0] if compared else ""))
            figure = _figure(values, found, f"{title}, difference" if compared else title)
            sections.append(Section(title, "", [figure, found.rename(columns=str.capitalize)]))
    if tidy:
        with drafted(folder / "differences.csv") as draft:
            pd.concat(tidy).to_csv(draft, index=False)
    shown = table[[*keys, "status", "warnings", *(metric for metric in _METRICS if metric in table)]]
    sections.append(Section("Every run", "results.csv holds all the indicators.", [shown.rename(columns=_METRICS)]))
    intro = f"{len(table) - len(unfinished):,} of {len(table):,} runs are complete. "
    if compared:
        intro += f"Each figure is a variant less {variants[0]} on the same date and seed. "
    intro += (
        "Intervals are Student's, at 95%. Runs that share a day share its wind and load, so they count as one sample; "
        "different days count as independent. An interval over the seeds of one date says nothing of other dates."
    )
    return write_page(folder / "comparison.html", f"Sweep {folder.resolve().name}", intro, sections)
