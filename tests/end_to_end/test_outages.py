"""Units that trip in the closed loop."""

import shutil

import numpy as np
import pandas as pd
import pytest

import hvactwin
from hvactwin import InputError
from hvactwin.results.audit.recheck import audit_run
from hvactwin.scenarios.inputs.loading import load_case
from hvactwin.scenarios.inputs.outages import forced_out

SMALL = {"fleets.houses.buildings": 5, "fleets.houses.count": 2000, "dispatch.scenarios": 2, "time.step_minutes": 15}
SMALL |= {"comparison.without_fleets": False}
TRIP = pd.Timestamp("2020-07-15T16:00-04:00")


def tripping(generator="G1", start=TRIP, hours=2):
    return {"grid.outages": [{"generator": generator, "start": str(start), "hours": hours}]}


@pytest.fixture(scope="module")
def tripped(tmp_path_factory):
    return hvactwin.run("houses", tmp_path_factory.mktemp("trip"), SMALL | tripping(), cores=1)


def by_unit(run, column):
    return run.table("generators").pivot(index="time", columns="generator", values=column)


def assert_no_foresight(tripped, calm, trip, unit):
    """Up to the trip all is the same, and in its first step so are all the operator's settings."""
    pd.testing.assert_frame_equal(tripped.table("plan"), calm.table("plan"))
    for name in ("system", "generators", "fleets", "lines"):
        pd.testing.assert_frame_equal(
            *(run.table(name).query("time < @trip", local_dict={"trip": trip}) for run in (tripped, calm))
        )
    assert (
        by_unit(tripped, "set_point_mw").loc[trip].drop(unit).equals(by_unit(calm, "set_point_mw").loc[trip].drop(unit))
    )
    assert by_unit(tripped, "power_mw")[unit][trip] == 0 < by_unit(calm, "power_mw")[unit][trip]
    assert tripped.summary["audit"] == {"passed": True, "problems": []}


def test_a_trip_is_not_foreseen_and_the_operator_then_calls_commits_and_restarts(tripped, tmp_path):
    calm = hvactwin.run("houses", tmp_path, SMALL, cores=1)
    assert_no_foresight(tripped, calm, TRIP, "G1")
    during, power_mw = slice(TRIP, TRIP + pd.Timedelta(minutes=119)), by_unit(tripped, "power_mw")
    assert not power_mw["G1"][during].any() and power_mw["G1"].iloc[-1] > 99
    assert by_unit(tripped, "on")[during].iloc[-1].tolist() == [0, 1, 1]
    called_mw = [run.table("fleets").set_index("time")["called_mw"][during].sum() for run in (tripped, calm)]
    assert called_mw[0] < called_mw[1] - 1 and tripped.summary["energy_mwh"]["forced_out"] == 440
    assert "Forced outages" in (tripped.folder / "report.html").read_text()
    assert "Forced outages" not in (calm.folder / "report.html").read_text()


@pytest.mark.parametrize(
    ("old", "new"),
    [("hours = 2.0", "hours = 1.5"), ("hours = 2.0", "hours = 4.0"), ('generator = "G1"', 'generator = "G2"')],
)
def test_the_audit_sees_an_outage_that_is_not_the_scenarios(tripped, tmp_path, old, new):
    path = shutil.copytree(tripped.folder, tmp_path / "run") / "scenario.toml"
    path.write_text(path.read_text().replace(f" {old}", f" {new}"))
    assert any(problem.startswith("outage") for problem in audit_run(path.parent))


@pytest.mark.slow
@pytest.mark.parametrize("keys", [{}, {"dispatch.metering": "mean", "dispatch.initial_state": "given", "seed": 1}])
def test_drawn_outages_pass_the_audit_over_midnights(tmp_path, keys):
    folder = hvactwin.init(tmp_path / "mine", "houses").parent
    units = pd.read_csv(folder / "grid/generators.csv").assign(forced_outage_rate=0.3, mean_repair_h=5)
    units.to_csv(folder / "grid/generators.csv", index=False)
    keys = (
        keys
        | SMALL
        | {"fleets": None, "time.days": 3, "grid.draw_outages": True}
        | tripping("G2", "2020-07-14T20:00", 30)
    )
    run = hvactwin.run(
        folder, tmp_path / "run", {key: one for key, one in keys.items() if "houses" not in key}, cores=1
    )
    out = by_unit(run, "forced_out")
    assert run.summary["audit"] == {"passed": True, "problems": []} and (out.diff() > 0).sum().sum() > 5
    assert not by_unit(run, "planned_online_share")["G2"]["2020-07-16"].any()


def test_drawn_outages_have_their_rates_and_do_not_depend_on_the_length_of_the_run():
    keys = {"grid.draw_outages": True, "fleets": None, "time.step_minutes": 60, "time.start": "2020-07-01"}
    short, long = (load_case("rts-gmlc", keys | {"time.days": days}) for days in (2, 31))
    out = np.array([forced_out(long, index) for index in range(31)])
    assert np.array_equal(forced_out(short, 1), out[1]) and np.array_equal(out[:-1, -1], out[1:, 0])
    assert out.mean() == pytest.approx(long.grid.generators.forced_outage_rate.mean(), rel=0.5)


def test_reserve_for_the_largest_unit_comes_on_top_and_is_audited(tmp_path):
    run = hvactwin.run("houses", tmp_path, SMALL | {"operating_reserve.largest_unit": True}, cores=1)
    assert run.system["reserve_up_required_mw"].min() > 220 and run.summary["audit"]["passed"]


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        (tripping("g9"), "no unit 'g9'"),
        (tripping() | {"rules": "paper"}, "committed again"),
        ({"grid.draw_outages": True}, "no column forced_outage_rate"),
        ({"grid.outages": [{"generator": "G1", "start": "2020-07-15T16:00", "hour": 2}]}, "Did you mean hours"),
    ],
)
def test_outages_that_cannot_be_simulated_are_refused(keys, said):
    with pytest.raises(InputError, match=said):
        load_case("houses", keys)
