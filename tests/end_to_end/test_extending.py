import asyncio
import subprocess
import sys

import mosaik
import mosaik_api_v3
import numpy as np
import pytest
from builders import PAPER, QUICK, TINY, assert_same_tables
from needs import ROOT

import hvactwin

EXAMPLES = ROOT / "examples"

CALLED = QUICK | PAPER


@pytest.fixture(scope="module")
def ours(tmp_path_factory):
    return hvactwin.run("houses", tmp_path_factory.mktemp("ours"), CALLED)


@pytest.mark.slow
def test_every_simulator_in_its_own_process_gives_the_same_results(ours, tmp_path):
    separate = ["weather", "power", "buildings", "aggregator", "operator", "grid"]
    assert_same_tables(ours, hvactwin.run("houses", tmp_path, CALLED | {"plugins.separate_processes": separate}))


def test_a_run_works_inside_an_event_loop_as_in_a_notebook(ours, tmp_path):
    async def cell():
        return hvactwin.run("houses", tmp_path, CALLED)

    assert_same_tables(ours, asyncio.run(cell()))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("role", "name", "table", "column"),
    [
        ("aggregator", "Idle", "fleets", "called_mw"),
        ("operator", "TrustsTheForecast", "fleets", "called_mw"),
        ("buildings", "OneNode", "buildings", "mass_c"),
    ],
)
def test_a_plug_in_takes_over_its_role(ours, tmp_path, role, name, table, column):
    run = hvactwin.run("houses", tmp_path, CALLED | {f"plugins.{role}": f"plugins:{name}"})
    assert run.summary["audit"]["passed"]
    assert not np.allclose(run.table(table)[column], ours.table(table)[column])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("role", "name", "separate", "message", "steps"),
    [
        ("aggregator", "TooFewCommands", [], r"step 7 .*TooFewCommands.command gave .*\(5,\).* 6 numbers", 7),
        ("aggregator", "NoReport", [], r"step 0 .*NoReport.report gave a dict, where a Report", 0),
        ("operator", "NotANumber", [], r"step 3 .*NotANumber.dispatch, as power_mw, .*not finite", 3),
        ("buildings", "Raises", [], r"buildings simulator failed at step 10 .*ZeroDivisionError: on purpose", 10),
        ("buildings", "Raises", ["buildings"], r"buildings simulator failed at step 10 .*on purpose", 10),
        ("buildings", "Dies", ["buildings"], r"buildings simulator failed at step 10 .*Its process died", 10),
    ],
)
def test_a_failure_is_named_with_its_step(tmp_path, role, name, separate, message, steps):
    with pytest.raises(hvactwin.RunError, match=message):
        hvactwin.run(
            "houses", tmp_path, QUICK | {f"plugins.{role}": f"plugins:{name}", "plugins.separate_processes": separate}
        )
    summary = hvactwin.open_run(tmp_path).summary
    assert summary["status"] == "failed" and steps - 1 <= summary.get("steps", 0) <= steps


@pytest.mark.parametrize(
    ("path", "message"), [("nowhere:Thing", "cannot import"), ("plugins:OneNode", "no method report")]
)
def test_a_wrong_import_path_stops_before_anything_is_written(tmp_path, path, message):
    with pytest.raises(hvactwin.InputError, match=f"plugins.aggregator: .*{message}"):
        hvactwin.run("houses", tmp_path / "run", {"plugins.aggregator": path})
    assert not (tmp_path / "run").exists()


class Meter(mosaik_api_v3.Simulator):
    readings = None

    def __init__(self):
        super().__init__({"type": "time-based", "models": {"Meter": {"public": True, "params": [], "attrs": ["mw"]}}})
        Meter.readings = []

    def create(self, num, model):
        return [{"eid": "meter", "type": model}]

    def step(self, time, inputs, max_advance):
        if time:
            Meter.readings += inputs["meter"]["mw"].values()
        return time + 900 if time else 2

    def get_data(self, outputs):
        return {}


@pytest.mark.slow
@pytest.mark.parametrize("separate", [(), ("buildings",)])
def test_our_simulators_work_in_a_users_own_world(ours, separate):
    stage = hvactwin.prepare("houses", CALLED)
    config = stage.sim_config(separate) | {"Meter": {"python": "test_extending:Meter"}}
    with mosaik.World(
        config, {"addr": ("127.0.0.1", 0), "start_timeout": 60}, skip_greetings=True, configure_logging=False
    ) as world:
        entities = stage.populate(world, separate)
        world.connect(entities["grid"]["main"], world.start("Meter").Meter(), ("hvac_mw", "mw"))
        world.run(stage.until, print_progress=False)
    np.testing.assert_allclose(Meter.readings, ours.system.hvac_mw, atol=1e-6)


def test_a_simulator_that_is_started_by_hand_says_how_to_start_it():
    stage = hvactwin.prepare("houses", TINY)
    with mosaik.World(stage.sim_config(), skip_greetings=True, configure_logging=False) as world:
        weather = world.start("weather")
        with pytest.raises(hvactwin.RunError, match=r"with stage\.populate"):
            weather.Weather(name="main", setup=stage.setups["weather"]["main"])


def test_a_scenario_feeds_another_simulator(ours, tmp_path):
    meter = {"python": "test_extending:Meter", "model": "Meter", "inputs": {"mw": "thermal_mw"}}
    hvactwin.run("houses", tmp_path, CALLED | {"simulators.meter": meter})
    np.testing.assert_allclose(Meter.readings, ours.system.thermal_mw, atol=1e-6)


def example(name, folder):
    assert len((EXAMPLES / name).read_text().splitlines()) < 60
    done = subprocess.run([sys.executable, EXAMPLES / name], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.long
def test_the_controller_example(tmp_path):
    rows = {row.split()[0]: row.split()[1:] for row in example("own_controller.py", tmp_path).splitlines()}
    _, theirs_kh, ours_kh = map(float, rows["comfort.discomfort_kh"])
    assert theirs_kh > ours_kh


@pytest.mark.long
def test_the_mosaik_csv_example(tmp_path):
    assert "adds 32.0 MWh" in example("other_simulator.py", tmp_path)
