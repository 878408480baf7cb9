"""The report of a run worked out by hand, as written and as Chromium draws it."""

import base64
import html
import json
import re
import socket

import numpy as np
import pandas as pd
import plotly.graph_objects as go
import pytest
from browser import visit
from handmade import write_run

from hvactwin.core.errors import InputError
from hvactwin.results.html import report_tables
from hvactwin.results.html.charts import Section, number, write_page
from hvactwin.results.html.report import write_report

MARKUP = '</script><script>console.error(1)</script><b>a & "b"</b>\\, {{ 7 * 7 }}'
ESTIMATE = {"value": 0.0321, "low": 0.025, "high": 0.041}
OUTCOME = dict.fromkeys(("violation_probability", "mean_violation_probability", "discomfort_kh"), ESTIMATE)
HOURS = [f"2020-10-31T{hour:02}:00:00-04:00" for hour in range(24)]
QUANTILES = ("min", "thermostat_p05", "p05", "p50", "p95", "thermostat_p95", "max")
VALIDATION = {
    "samples": 1000,
    "errors": "gaussian",
    "risk": 0.05,
    "feedback": True,
    "held_fixed": "The calls.",
    "excess_rate": 0.0123,
    "excess_rate_interval": [0.01, 0.02],
    "controlled": {**OUTCOME, "worst_excursion_k": 0.4},
    "thermostat": {**OUTCOME, "worst_excursion_k": 0.3},
    "delivered_share": ESTIMATE,
    "called_mwh": 61.5,
    "worst_buildings": [{"id": "007", "excess_rate": 0.1, "discomfort_kh": 1, "thermostat_discomfort_kh": 0}],
    "worst_hours": [{"time": HOURS[16], "violation_probability": 0.1, "thermostat_violation_probability": 0}],
    "fan": {"id": MARKUP, "lower_c": 21, "upper_c": 25, "time": HOURS}
    | {f"{name}_c": [21.5 + rank / 2] * 24 for rank, name in enumerate(QUANTILES)},
    "warnings": [MARKUP],
}


def words(page):
    """What a reader sees."""
    shown = re.sub(r"<(script|style)\b.*?</\1>", "", page, flags=re.DOTALL)
    return html.unescape(re.sub(r"(\s*<[^>]*>\s*)+", " ", shown))


def report(folder):
    return write_report(folder).read_text(encoding="utf-8")


def figures(page):
    return [json.loads(text) for text in re.findall(r'<script type="application/json">(.*?)</script>', page)]


def plotted(figure, name):
    trace = [trace for trace in figure["data"] if trace["name"] == name][-1]
    return pd.Series(np.frombuffer(base64.b64decode(trace["y"]["bdata"]), trace["y"]["dtype"]), trace["x"])


def change_summary(folder, **changes):
    summary = json.loads((folder / "summary.json").read_text())
    (folder / "summary.json").write_text(json.dumps(summary | changes))


def test_it_opens_on_the_answer(tmp_path):
    write_run(tmp_path)
    total_usd = json.loads((tmp_path / "summary.json").read_text())["cost_usd"]["total"]
    text = words(report(tmp_path))
    answer = text[text.index("Total cost") : text.index("Supply, stacked")]
    for expected in (
        f"${total_usd:,.0f}",
        "216 MWh",
        "90.0%",
        "0.125 K·h",
        "audit Passed",
        "gap 0.05%",
        "1 warning",
    ):
        assert expected in answer
    assert "A gap was filled." in text


def test_the_figures_hold_the_tables(tmp_path):
    write_run(tmp_path)
    reserve, dispatch, _, _, loading = figures(report(tmp_path))
    system, fleets, lines = (pd.read_csv(tmp_path / f"{name}.csv") for name in ("system", "fleets", "lines"))
    supply_mw = sum(plotted(dispatch, name) for name in ("base", "peak", "Wind used", "Load shed"))
    np.testing.assert_allclose(supply_mw, system["load_mw"] + system["hvac_mw"], atol=1e-3)
    assert supply_mw.index.is_unique, "the repeated hour was folded"
    np.testing.assert_allclose(plotted(reserve, "Called"), fleets["called_mw"], atol=1e-5)
    np.testing.assert_allclose(plotted(reserve, "Delivered"), fleets["delivered_mw"], atol=1e-5)
    np.testing.assert_allclose(plotted(loading, "NA"), lines["loading_pct"][1::3], atol=1e-4)


def test_axes_have_units_and_series_differ_in_more_than_colour(tmp_path):
    write_run(tmp_path)
    (tmp_path / "validation.json").write_text(json.dumps(VALIDATION))
    for figure in figures(report(tmp_path)):
        titles = [axis["title"]["text"] for key, axis in figure["layout"].items() if key.startswith("yaxis")]
        assert titles and all(re.search(r"\(.+\)$", title) for title in titles)
        looks = [
            (trace["yaxis"], trace["line"]["dash"], trace.get("fillpattern", {}).get("shape"))
            for trace in figure["data"]
            if trace["line"]["width"] and trace.get("showlegend", True)
        ]
        assert len(set(looks)) == len(looks)


def test_a_long_run_is_thinned_to_means_but_keeps_its_extremes(tmp_path, monkeypatch):
    write_run(tmp_path)
    monkeypatch.setattr(report_tables, "MOST_POINTS", 48)
    monkeypatch.setattr(report_tables, "CHUNK_ROWS", 101)
    page = report(tmp_path)
    reserve, _, _, _, loading = figures(page)
    called_mw = pd.read_csv(tmp_path / "fleets.csv")["called_mw"].to_numpy()
    loading_pct = pd.read_csv(tmp_path / "lines.csv")["loading_pct"].to_numpy()[1::3]
    np.testing.assert_allclose(plotted(reserve, "Called"), called_mw.reshape(48, 4).mean(axis=1), atol=1e-5)
    np.testing.assert_allclose(plotted(loading, "NA"), loading_pct.reshape(48, 4).max(axis=1), atol=1e-4)
    assert "60-minute means" in words(page)
    assert f" {np.abs(0.1 * called_mw).mean():.3f} " in words(page), "the mean tracking error"


@pytest.mark.slow
def test_chromium_draws_it_offline_with_names_as_text(tmp_path):
    write_run(tmp_path, name=MARKUP, units=(MARKUP, "two\nlines"), lines=("a", MARKUP, "c"), fleet=MARKUP)
    change_summary(tmp_path, warnings=[MARKUP])
    (tmp_path / "validation.json").write_text(json.dumps(VALIDATION))
    seen = visit(write_report(tmp_path))
    assert seen.console == []
    assert seen.requests == []
    assert seen.dom.count('class="figure js-plotly-plot"') == 6
    legends = [
        html.unescape(text) for text in re.findall(r'<text class="legendtext"[^<]*?px;[^<]*?">([^<]*)</text>', seen.dom)
    ]
    assert legends.count(MARKUP) == 2
    text = words(seen.dom)
    assert f"Building {MARKUP}" in text
    assert "1.23% [1.00%, 2.00%]" in text


def test_the_browser_check_sees_errors_and_requests(tmp_path):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{closed.getsockname()[1]}/picture.png"
        (tmp_path / "page.html").write_text(f'<img src="{url}"><script>missing()</script>')
        seen = visit(tmp_path / "page.html")
    assert url in seen.requests
    assert any("missing is not defined" in line for line in seen.console)


def test_a_run_that_failed_before_its_first_step(tmp_path):
    summary = {
        "format": 1,
        "name": "x",
        "run_id": "x-1",
        "status": "failed",
        "error": "No plan.",
        "warnings": [],
    }
    (tmp_path / "summary.json").write_text(json.dumps(summary))
    text = words(report(tmp_path))
    assert "This run failed" in text
    assert "No plan." in text
    assert "Total cost" not in text


def test_incompleteness_and_audit_problems_come_before_the_answer(tmp_path):
    write_run(tmp_path)
    audit = {"passed": False, "problems": ["ramp: generator base"]}
    change_summary(tmp_path, status="incomplete", steps=1, end="2020-10-31T00:15:00-04:00", audit=audit)
    page = report(tmp_path)
    text = words(page)
    assert text.index("only the 1 step recorded") < text.index("ramp: generator base") < text.index("Total cost")
    assert len(plotted(figures(page)[1], "Demand")) == 1


def test_a_folder_that_is_no_run_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"summary\.json: cannot be read"):
        write_report(tmp_path)
    write_run(tmp_path, days=1)
    change_summary(tmp_path, cost_usd={})
    with pytest.raises(InputError, match="is not as `hvactwin run` wrote it"):
        write_report(tmp_path)


def test_a_general_page(tmp_path):
    table = pd.DataFrame({"method": ["<box>", "007"], "cost_usd": [12345.678, None], "rows": [1200, 3]})
    section = Section("Cases", "Two of them.", [go.Figure(go.Bar(x=["a"], y=[1])), table])
    page = write_page(tmp_path / "study.html", "Study", "Intro.", [section]).read_text(encoding="utf-8")
    assert "method cost_usd rows <box> 12,346 1,200 007 n/a 3" in words(page)
    assert figures(page)[0]["data"][0]["type"] == "bar"


def test_numbers_keep_three_digits_and_lose_the_sign_of_zero():
    assert [number(value) for value in (0.012345, 99.94, -1234.5, 0.0, -1e-12)] == [
        "0.0123",
        "99.9",
        "-1,234",
        "0",
        "0",
    ]
