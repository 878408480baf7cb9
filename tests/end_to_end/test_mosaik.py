"""Our simulators beside other people's, with mosaik's warnings as errors."""

import warnings

import guests
import mosaik
import mosaik_api_v3
import numpy as np
import pytest
from builders import PAPER, TINY
from mosaik_examples import assert_call_and_rebound, example
from scenario_files import FLEET, rows

import hvactwin
from hvactwin.core.errors import InputError, RunError
from hvactwin.scenarios.cosim import planning
from hvactwin.scenarios.inputs.loading import load_case

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

METER = {"python": "guests:Meter", "model": "Site", "init": {"start": "{start}"}}
ALONE = {name: {"python": f"hvactwin.simulators:{name}"} for name in ("HomeSimulator", "WeatherPlayer", "PowerPlayer")}
HEARD = {}


class Listener(mosaik_api_v3.Simulator):
    """Steps when each step begins, and gives ``told`` as a command."""

    def __init__(self):
        model = {"public": True, "any_inputs": True, "params": [], "attrs": ["told"]}
        super().__init__({"type": "time-based", "models": {"Listener": model}})

    def init(self, sid, time_resolution=1.0, step=3600, told=None):
        self.step_size, self.told = step, told
        HEARD.clear()
        return self.meta

    def create(self, num, model):
        return [{"eid": "ear", "type": model}]

    def step(self, time, inputs, max_advance):
        for name, values in inputs.get("ear", {}).items():
            HEARD.setdefault(name, []).append(sum(values.values()))
        return time + self.step_size

    def get_data(self, outputs):
        return {"ear": {"told": self.told}}


def world_of(config, **options):
    config = config | {"listener": {"python": f"{__name__}:Listener"}}
    return mosaik.World(config, {"addr": ("127.0.0.1", 0)}, skip_greetings=True, configure_logging=False, **options)


@pytest.fixture(autouse=True)
def _empty_log():
    guests.LOG.clear()


@pytest.mark.parametrize("cache", [True, False])
def test_the_grid_gives_each_step_when_it_begins(tiny_run, cache):
    stage = hvactwin.prepare("houses", TINY)
    with world_of(stage.sim_config(), cache=cache) as world:
        world.connect(stage.populate(world)["grid"]["main"], world.start("listener").Listener(), "hvac_mw")
        world.run(stage.until, print_progress=False)
    assert HEARD["hvac_mw"][:24] == pytest.approx(hvactwin.open_run(tiny_run).table("system")["hvac_mw"], abs=1e-6)


def test_a_child_hears_every_step_and_keeps_its_state_over_midnight(tmp_path):
    meter = METER | {"inputs": {"Feeder-1.a.P[MW]": "hvac_mw"}, "continues": True}
    run = hvactwin.run("houses", tmp_path, TINY | {"time.days": 2, "simulators.meter": meter})
    started, *heard, last, ended = guests.LOG
    assert (started, last[0], ended) == (("init", "2020-07-21 00:00:00"), 48 * 3600, "finalize")
    assert np.array(heard) == pytest.approx(np.c_[3600 * np.arange(48), run.table("system")["hvac_mw"]], abs=1e-6)


@pytest.mark.parametrize(("rules", "second_day"), [({}, [20, 25, 25]), (PAPER, [0, 0, 0])])
def test_a_slow_simulator_goes_on_unless_the_papers_rules_start_it_daily(tmp_path, rules, second_day):
    meter = METER | {"init": {"step_s": 5 * 3600}, "outputs": {"Feeder-1.a.hours": "extra_load_mw"}}
    keys = TINY | rules | {"time.days": 2, "simulators.meter": meter}
    load_mw = hvactwin.run("houses", tmp_path, keys).table("system")["load_mw"]
    given_mw = np.concatenate([day.load_actual_mw[:, 0] for day in load_case("houses", keys).days])
    assert (load_mw - given_mw)[24:27].tolist() == pytest.approx(second_day, abs=1e-5)


@pytest.mark.parametrize(
    ("wrong", "cure"),
    [
        ({"inputs": {"P[MW]": "hvac_mw"}}, r"inputs: Site has no attribute .* Choose from: Feeder-1\.a\.P\[MW\]"),
        ({"model": "Sight"}, "Did you mean Site"),
        ({"init": {"stop": 1}}, "simulators.meter.init: the simulator failed"),
    ],
)
def test_wrong_wiring_is_found_before_the_solve(tmp_path, monkeypatch, wrong, cure):
    monkeypatch.setattr(planning, "plan", pytest.fail)
    keys = TINY | {"simulators.meter": METER | wrong}
    with pytest.raises(InputError, match=cure):
        hvactwin.run("houses", tmp_path / "run", keys)
    with pytest.raises(InputError, match=cure):
        hvactwin.check("houses", keys, import_plugins=True)
    assert not (tmp_path / "run").exists()


def test_the_operator_and_the_commitment_keep_their_state_and_the_schedule_holds(tmp_path):
    plugins = {"plugins.operator": "guests:Counting", "plugins.commitment": "guests:AllOn", "time.days": 2}
    run = hvactwin.run("houses", tmp_path, TINY | plugins | {"dispatch.recommit_minutes": 0})
    assert guests.LOG == [("AllOn", 0), ("Counting", 0), ("AllOn", 1), ("Counting", 1)]
    assert run.table("generators")["on"][3 * 4 :].all() and run.summary["audit"]["passed"]


def test_a_plugged_in_commitment_is_followed_or_refused():
    keys = TINY | {"time.period_minutes": 60, "aggregation.basis": "step"}
    plan = hvactwin.prepare("houses", keys | {"plugins.commitment": "guests:LastOffAtNight"}).setups["grid"]["main"][
        "plan"
    ]
    assert plan.on[:, -1].tolist() == [0] * 6 + [1] * 18 and plan.on[:, :-1].all()
    for name, fault in (("Flickering", r"starts G1 in period 6, after 1 h. Its min_down_h"), ("Halves", "each 0 or 1")):
        with pytest.raises(RunError, match=fault):
            hvactwin.prepare("houses", keys | {"plugins.commitment": f"guests:{name}"})


@pytest.mark.parametrize("resolution_s", [1, 60])
def test_homes_alone_keep_the_steady_states_balance_over_midnight(tmp_path, resolution_s):
    (tmp_path / "fleet.csv").write_text(FLEET)
    (tmp_path / "weather.csv").write_text(rows("time,outdoor_f", lambda hour: 95, count=97))
    time = {"start": "2021-07-15", "step_minutes": 60}
    with world_of(ALONE, time_resolution=resolution_s) as world:
        weather = world.start("WeatherPlayer", days=4, **time).Weather(file=str(tmp_path / "weather.csv"))
        fleet = world.start("HomeSimulator", **time).Fleet(file=str(tmp_path / "fleet.csv"), count=10, seed=1)
        shift = world.start("listener", step=3600 // resolution_s, told=1.0).Listener()
        ear = world.start("listener", step=3600 // resolution_s).Listener()
        world.connect(weather, fleet, "outdoor_c")
        world.connect(shift, fleet.children[0], ("told", "setpoint_shift_k"))
        world.connect(fleet.children[0], ear, "power_kw", "baseline_kw", "air_c")
        world.connect(fleet, ear, ("power_mw", "whole_mw"))
        for home in fleet.children:
            world.connect(home, ear, ("power_mw", "summed_mw"))
        world.run(96 * 3600 // resolution_s, print_progress=False)
    # UA (T_out - T_air) / COP
    assert HEARD["power_kw"][20:] == pytest.approx([0.3 * (35 - 25) / 3.5] * 76, rel=1e-6)
    assert (HEARD["baseline_kw"][-1], HEARD["air_c"][-1]) == pytest.approx((0.3 * (35 - 24) / 3.5, 25))
    assert HEARD["whole_mw"] == pytest.approx(10 * np.array(HEARD["summed_mw"]))


def test_wind_and_load_alone_play_their_files(tmp_path):
    header = "time,a_forecast_mw,a_actual_mw,b_forecast_mw,b_actual_mw"
    (tmp_path / "wind.csv").write_text(rows(header, lambda hour: f"1,{hour},2,100"))
    with world_of(ALONE) as world:
        player = world.start("PowerPlayer", start="2021-07-15 00:00:00", step_minutes=60)
        wind, ear = player.Wind(file=str(tmp_path / "wind.csv"), scale=2), world.start("listener").Listener()
        world.connect(wind, ear, "forecast_mw")
        world.connect(wind.children[0], ear, "power_mw")
        with pytest.raises(RunError, match="Raise days"), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            world.run(26 * 3600, print_progress=False)
    assert (HEARD["power_mw"][:24], HEARD["forecast_mw"][0]) == (list(range(0, 48, 2)), 6)


@pytest.mark.parametrize(
    ("time", "fleet", "cure"),
    [
        ({"start": "2021-07-15 12:00:00"}, {}, "start: .* is no date"),
        ({"start": "2021-07-15"}, {"preset": "hoses"}, "Did you mean houses"),
        ({"start": "2021-07-15"}, {"preset": "houses", "twin": {"overides": 1}}, "twin.overides: unknown"),
    ],
)
def test_a_wrong_parameter_is_told_its_cure(time, fleet, cure):
    with world_of(ALONE) as world, pytest.raises(InputError, match=cure):
        world.start("HomeSimulator", **time).Fleet(**fleet)


def test_the_example_of_homes_and_csv():
    assert_call_and_rebound(example("homes_and_csv.py"))


def test_names_that_were_free_for_other_simulators_still_are(tmp_path):
    meter = METER | {"inputs": {"Feeder-1.a.P[MW]": "hvac_mw"}}
    hvactwin.run("houses", tmp_path, TINY | {"simulators.units": meter, "simulators.split": meter})
    assert guests.LOG.count("finalize") == 2
