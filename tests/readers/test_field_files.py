"""Files of the kinds that markets and weather services hand out, against values known from how they were made."""

import json

import pytest
from needs import shared_data

from hvactwin.readers.findings import Findings
from hvactwin.scenarios.inputs.loading import load_case
from hvactwin.scenarios.inputs.prices import load_prices

KINDS = "abcdefghij"


def hourly(case, entry):
    first = case.days[0]
    found = {
        "load_forecast_mw": first.load_forecast_mw.sum(axis=1),
        "load_mw": first.load_actual_mw.sum(axis=1),
        "wind_forecast_mw": first.wind_forecast_mw.sum(axis=1),
        "wind_mw": first.wind_actual_mw.sum(axis=1),
    }
    if entry["role"] == "prices":
        found["price_usd_per_mwh"] = load_prices(case, shared_data("field_files") / entry["file"], Findings())[0]
    per_hour, units = 60 // first.day.step_minutes, case.grid.generators
    return {name: values.reshape(-1, per_hour).mean(axis=1) for name, values in found.items()} | {
        "outdoor_c": first.outdoor_forecast_c[:-1:per_hour],
        "generators": len(units.name),
        "capacity_mw": units.p_max_mw.sum(),
    }


@pytest.mark.parametrize("kind", KINDS)
def test_each_gives_its_values_with_no_other_key(kind, monkeypatch):
    monkeypatch.chdir(folder := shared_data("field_files"))
    entries = [one for one in json.loads((folder / "expected.json").read_text()) if one["file"][0] == kind]
    assert entries
    for entry in entries:
        found = hourly(load_case("houses", entry["overrides"]), entry)
        for name, expected in entry["expected"].items():
            assert found[name] == pytest.approx(expected, abs=1e-6), (entry["file"], name)
