"""Users' weather and grids, through a whole run in hourly steps."""

import pandas as pd
import pytest
from needs import shared_data

import hvactwin

pytestmark = pytest.mark.slow

QUICK = {
    "time.step_minutes": 60,
    "aggregation.basis": "step",
    "aggregation.method": "box",
    "dispatch.scenarios": 1,
    "dispatch.gap": 0.05,
    "fleets.houses.buildings": 2,
}


def finished(tmp_path, overrides):
    run = hvactwin.run("houses", tmp_path / "run", QUICK | overrides, cores=1)
    assert run.summary["status"] == "complete" and run.summary["audit"]["passed"]
    return run


@pytest.mark.parametrize(
    ("name", "day", "cool"),
    [
        ("723170TYA.CSV", "2020-07-13", False),
        ("chicago_tmy3.epw", "2020-01-15", True),
        ("pvgis_45N_8E.epw", "2020-07-15", False),
        ("noaa_lcd_v1_atlanta_2020.csv", "2020-01-05", True),
        ("open-meteo-52.55N13.41E38m.csv", "2025-05-17", True),
    ],
)
def test_weather_samples(tmp_path, name, day, cool):
    energy_mwh = (
        run := finished(tmp_path, {"weather.file": shared_data(f"weather/{name}"), "weather.start": day})
    ).summary["energy_mwh"]
    assert (energy_mwh["hvac"] == pytest.approx(0, abs=1e-6)) == cool
    if cool:
        assert run.summary["reserve"]["sold_mwh"] == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize(("day", "hours"), [("2020-03-08", 23), ("2020-11-01", 25)])
def test_days_on_which_the_clocks_change(tmp_path, day, hours):
    starts = {f"{section}.start": "2020-07-13" for section in ("weather", "wind", "load")}
    assert finished(tmp_path, {"time.start": day, **starts}).summary["steps"] == hours


# The 30-bus figure is pandapower's: the baseline, 7,472.8, has another line model (see test_read_grid.py).
@pytest.mark.parametrize(
    ("name", "load_mw", "usd_per_h"),
    [("5_pjm", 1000, 17480), ("14_ieee", 259, 2051.5), ("30_ieee", 283.4, 7504.4), ("118_ieee", 4242, 93101)],
)
def test_pglib_cases_at_their_own_load(tmp_path, name, load_mw, usd_per_h):
    pd.DataFrame({"hour": range(24), "load_mw": load_mw}).to_csv(tmp_path / "flat.csv", index=False)
    case = shared_data(f"pglib_opf/pglib_opf_case{name}.m")
    settings = {
        "grid.case": case,
        "load.file": tmp_path / "flat.csv",
        "dispatch.gap": 0,
        "wind": None,
        "fleets": {},
    }
    assert finished(tmp_path, settings).summary["cost_usd"]["total"] / 24 == pytest.approx(usd_per_h, rel=0.001)


@pytest.mark.parametrize(("name", "bus", "scale"), [("six_bus", 3, 1), ("ieee118", 59, 20), ("rts_gmlc", 101, 30)])
def test_grid_tables(tmp_path, name, bus, scale):
    finished(
        tmp_path,
        {"grid.case": shared_data(name), "fleets.houses.bus": bus, "wind.bus": bus, "load.scale": scale},
    )
