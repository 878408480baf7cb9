"""Every caller gets the same fleet day, with or without a grid, and with any part of the aggregator replaced."""

from dataclasses import replace

import gymnasium
import mosaik
import mosaik_api_v3
import numpy as np
import pandas as pd
import pytest
from builders import PAPER, TINY, certain_outlook
from field import FIELD
from influx_server import serving
from needs import ROOT
from scenario_files import rows

import hvactwin
import hvactwin.envs
from hvactwin.extend import BroadcastSetpoint, Call, Estimate, Measurement
from hvactwin.results.destination import Destination, output_folder
from hvactwin.runtime.progress import SILENT
from hvactwin.runtime.workers import Workers
from hvactwin.scenarios.fleet_day.chance import actual_outdoor_c
from hvactwin.scenarios.inputs.loading import load_case, load_fleet_case
from hvactwin.scenarios.inputs.settings import BUNDLED
from hvactwin.scenarios.presets import preset_fleet
from hvactwin.workflows.called import CalledDay, CalledDays
from hvactwin.workflows.validate.monte_carlo import replays_by_day

RUNS = {
    "set points": ("smart-thermostats", FIELD | {"time.days": 2}),
    "powers": ("houses", TINY | PAPER | {"time.days": 2, "aggregation.baseline": "continuous", "twin.sun_error": 0.2}),
}
THREE_SECTIONS = f"""
[time]
start = 2020-07-14
timezone = "America/New_York"
days = 3
step_minutes = 15
[weather]
file = '{BUNDLED / "data" / "weather-july.csv.gz"}'
[fleets.homes]
preset = "smart-thermostats"
buildings = 8
count = 5
"""


@pytest.fixture(scope="module", params=RUNS)
def run(request, tmp_path_factory):
    scenario, keys = RUNS[request.param]
    found = hvactwin.run(scenario, tmp_path_factory.mktemp("run"), keys)
    assert found.summary["reserve"]["called_mwh"] > 2
    return found


def assert_is_the_run(run, air_c, power_mw):
    """``air_c`` is at each step's start, by step and home."""
    theirs_c = run.buildings["air_c"].to_numpy().reshape(run.summary["steps"], -1)
    np.testing.assert_allclose(air_c, theirs_c, atol=1e-9)
    np.testing.assert_allclose(power_mw, run.table("fleets")["power_mw"], atol=1e-6)


class Collector(mosaik_api_v3.Simulator):
    heard = None

    def __init__(self):
        super().__init__(
            {"type": "event-based", "models": {"C": {"public": True, "any_inputs": True, "params": [], "attrs": []}}}
        )
        Collector.heard = []

    def create(self, num, model):
        return [{"eid": "c", "type": model}]

    def step(self, time, inputs, max_advance):
        Collector.heard.append(inputs["c"])

    def get_data(self, outputs):
        return {}


def in_mosaik(time, steps, **fleet):
    config = {"homes": {"python": "hvactwin.simulators:HomeSimulator"}, "c": {"python": "test_fleet_day:Collector"}}
    with mosaik.World(config, skip_greetings=True, configure_logging=False) as world:
        made, collector = world.start("homes", **time).Fleet(**fleet), world.start("c").C()
        world.connect(made, collector, "power_mw", "overridden_pct", "discomfort_kh")
        for home in made.children:
            world.connect(home, collector, "air_c")
        world.run(steps * 60 * time["step_minutes"], print_progress=False)
    air_c = [[one["air_c"][home.full_id] for home in made.children] for one in Collector.heard]
    return air_c, *([one[name][made.full_id] for one in Collector.heard] for name in ("power_mw", "overridden_pct"))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*a sample of")
def test_the_mosaik_simulators_repeat_a_run_over_midnight(run):
    time = {"start": "2020-07-21", "days": 2, "step_minutes": 2880 // run.summary["steps"]}
    air_c, power_mw, overridden_pct = in_mosaik(
        time, run.summary["steps"], scenario=str(run.folder), calls=str(run.folder)
    )
    assert_is_the_run(run, air_c, power_mw)
    np.testing.assert_allclose(overridden_pct, run.table("fleets")["overridden_pct"], atol=1e-6)
    uncalled_mw = in_mosaik(time, 24, scenario=str(run.folder))[1]
    np.testing.assert_allclose(uncalled_mw, run.table("fleets")["baseline_mw"][:24], atol=1e-6)


@pytest.mark.slow
def test_gymnasium_repeats_a_run_over_midnight(run):
    env, air_c, power_mw = gymnasium.make("hvactwin/Fleet-v0", scenario=run.folder, calls=run.folder).unwrapped, [], []
    for reset in ({"seed": 0, "options": {"day": 0}}, {"options": {"continue": True}}):
        env.reset(**reset)
        has_ended = False
        while not has_ended:
            (loop,) = env._episode.loops.values()
            air_c.append(loop.homes.controlled.plant.state.air_c)
            *_, has_ended, info = env.step(env.baseline_action())
            power_mw.append(info["power_mw"])
    assert_is_the_run(run, air_c, power_mw)


@pytest.mark.slow
def test_a_validation_in_the_runs_own_weather_repeats_it_over_midnight(run):
    case, air_c, power_mw = load_case(run.folder), [], []
    for index, (replay,) in enumerate(replays_by_day(run.folder, case, case)):
        inputs = case.days[index]
        error_k = np.interp(range(26), inputs.day.instants_h, actual_outdoor_c(case, index) - inputs.outdoor_forecast_c)
        air_c.append(replay.setup.fleet.initial_air_c)
        for homes, columns in replay.steps(error_k[None]):
            air_c.append(homes.controlled.plant.state.air_c.ravel())
            power_mw.append(np.ravel(columns["power_mw"])[0])
        air_c.pop()
    assert_is_the_run(run, air_c, power_mw)


@pytest.fixture
def alone(tmp_path):
    """A scenario without a grid, and its prices."""
    (tmp_path / "scenario.toml").write_text(THREE_SECTIONS)
    prices = rows("time,price_usd_per_mwh", lambda hour: 1000 if 16 <= hour % 24 < 20 else 30, "2020-07-14T00:00", 72)
    (tmp_path / "prices.csv").write_text(prices)
    return tmp_path / "scenario.toml", tmp_path / "prices.csv"


def test_three_sections_are_scheduled_for_three_days_with_a_tracker_of_the_users(alone, tmp_path):
    found = hvactwin.schedule(*alone, tmp_path / "out", {"plugins.tracker": "parts:WarmerEachDay"}, cores=1)
    ours = hvactwin.schedule(*alone, tmp_path / "ours", cores=1)
    at_one_c = pd.read_parquet(found.folder / "buildings.parquet")["setpoint_c"].to_numpy().reshape(3, 96, -1)[:, 4]
    assert np.diff(at_one_c.mean(axis=1)) == pytest.approx([0.25, 0.25]) and len(found.profile) == 288
    # The baseline runs on: thermostats alone draw the same, whoever steers the other copy.
    np.testing.assert_array_equal(found.profile["baseline_mw"], ours.profile["baseline_mw"])
    assert ours.summary["saving_usd"] > 0.3 * ours.summary["cost_usd"]["baseline"] > found.summary["saving_usd"] > 0
    assert "Saving a home" in (ours.folder / "report.html").read_text(encoding="utf-8")
    assert not (ours.folder / "grid").exists() and "grid" not in hvactwin.check(ours.folder)


def test_a_new_caller_is_one_function(alone, tmp_path):
    def less_at_five(day):
        aggregation = day.aggregation(Workers(1))
        return CalledDay(aggregation, [Call(-0.02 * (17 <= hour < 18)) for hour in day.day.instants_h[:-1]])

    with output_folder(tmp_path / "out", tmp_path, "") as folder:
        days = CalledDays(load_fleet_case(alone[0]), less_at_five, Destination.claim(folder, False), SILENT)
        reserve = days.run("schedule")["reserve"]
    assert reserve["called_mwh"] == pytest.approx(3 * 0.02) and reserve["delivered_share"] > 0.7


def test_a_tracker_that_does_nothing_saves_nothing(alone, tmp_path):
    keys = {"plugins.tracker": "parts:Idle", "twin.overrides": 0.5, "twin.gain_error": 0.5}
    summary = hvactwin.schedule(*alone, tmp_path / "out", keys, cores=1).summary
    assert (summary["saving_usd"], summary["reserve"]["effect_mwh"], summary["homes"]["overrides"]) == (0, 0, 0)
    with pytest.raises(hvactwin.RunError, match=r"TooFew\.command, as setpoint_c, gave an array of shape \(2,\)"):
        hvactwin.schedule(*alone, tmp_path / "few", {"plugins.tracker": "parts:TooFew"}, cores=1)


def test_a_schedule_meets_the_occupants_and_replaces_only_its_own_files(alone, tmp_path):
    keys, out = {"twin.overrides": 0.9, "time.days": 1}, tmp_path / "out"
    assert hvactwin.schedule(*alone, out, keys, cores=1).summary["homes"]["overrides"] > 0
    (out / "load.csv").write_text("mine")
    hvactwin.schedule(*alone, out, keys, overwrite=True, cores=1)
    assert (out / "load.csv").read_text() == "mine" and not (out / "unfinished-run").exists()


def test_a_schedule_streams_what_a_push_sends(alone, tmp_path):
    def keep(path, query, headers, body):
        lines.extend(line for line in body.decode().splitlines() if not line.startswith("runs"))
        return 204, ""

    with serving(keep) as url:
        lines = streamed = []
        found = hvactwin.schedule(*alone, tmp_path / "out", {"time.days": 1, "influx.url": url}, cores=1)
        lines = pushed = []
        hvactwin.push(found.folder)
    assert sorted(streamed) == sorted(pushed) and sum(line.startswith("fleets,") for line in pushed) == 96


def test_without_a_grid_only_run_refuses(alone, tmp_path):
    assert hvactwin.check(alone[0])["fleet"]["buildings"] == 40
    with pytest.raises(hvactwin.InputError, match=r"Add \[grid\] with its case, \[load\] with its file, and a bus"):
        hvactwin.run(alone[0], tmp_path / "run")
    with pytest.raises(hvactwin.InputError, match=r"(?s)load: missing.*"):
        hvactwin.check(alone[0], {"grid.case": "six-bus"})
    env = gymnasium.make("hvactwin/Fleet-v0", scenario=alone[0])
    observation, _ = env.reset(seed=0, options={"day": 1})
    infos = [env.step(env.unwrapped.baseline_action())[4] for _ in range(96)]
    called_mw, delivered_mw = np.transpose([(info["called_mw"], info["delivered_mw"]) for info in infos])
    assert called_mw.min() < 0 < called_mw.max() and delivered_mw @ called_mw > 0.5 * called_mw @ called_mw
    assert observation.keys() >= {"mode", "runtime_s", "setpoint_in_force_c", "overridden", "outdoor_forecast_c"}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("role", "path"),
    [
        ("offer", "parts:SmallOffer"),
        ("baseline", "parts:ForecastBaseline"),
        ("tracker", "hvactwin.extend:PriorityStack"),
        ("tracker", "hvactwin.extend:BroadcastSetpoint"),
        ("aggregator", "own_controller:FlatShare"),
    ],
)
def test_one_part_is_replaced_in_run_validate_and_schedule(alone, tmp_path, monkeypatch, role, path):
    monkeypatch.syspath_prepend(ROOT / "examples")
    plugin = {f"plugins.{role}": path}
    run = hvactwin.run("smart-thermostats", tmp_path / "run", FIELD | plugin | {"weather.sigma_k": 0})
    fleets, offers, reserve = run.table("fleets"), run.table("offers"), run.summary["reserve"]
    assert run.summary["audit"]["passed"] and reserve["delivered_share"] > 0.4
    assert (offers["most_mw"].max() == 0.5) == (role == "offer")
    declared_mw = fleets["reported_baseline_mw"] - fleets["planned_rebound_mw"]
    is_forecast = np.allclose(declared_mw, offers["baseline_mw"], rtol=0.05, atol=0.02)
    assert is_forecast == (role in ("baseline", "aggregator"))
    # The first sample has the run's own noise, and there is no error of the weather.
    replayed = hvactwin.validate(run, 1, cores=1).summary
    assert replayed["delivered_share"]["value"] == pytest.approx(reserve["delivered_share"])
    scheduled = hvactwin.schedule(*alone, tmp_path / "out", plugin | {"time.days": 1}, cores=1).summary
    assert scheduled["status"] == "complete" and (scheduled["saving_usd"] > 0 or role == "aggregator")


def test_a_broadcast_moves_units_that_have_no_dead_band():
    fleet = replace(preset_fleet("houses", 2), deadband_k=np.zeros(2))
    air_c, kw = fleet.setpoint_c, np.ones(2)
    estimate = Estimate(0.002, air_c, air_c, kw, fleet.p_max_kw, air_c, fleet.band_k)
    sent = BroadcastSetpoint(fleet, certain_outlook()).command(0, Measurement(air_c, kw, 30.0), estimate, Call(-0.001))
    assert (sent.setpoint_c > air_c).all()
