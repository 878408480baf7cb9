"""The Gymnasium environment, against Gymnasium's checker and against the mosaik run."""

import runpy

import gymnasium
import numpy as np
import pytest
from builders import PAPER, TINY
from gymnasium.utils.env_checker import check_env
from needs import ROOT

import hvactwin
import hvactwin.envs
from hvactwin.core.errors import InputError, RunError
from hvactwin.scenarios.cosim import planning

FIELD = {
    "fleets.homes.buildings": 4,
    "fleets.homes.count": 2500,
    "twin.most_homes": 400,
    "time.step_minutes": 15,
    "prices.reserve_capacity_usd_per_mwh": 0.1,
    "prices.reserve_deployment_usd_per_mwh": 0.1,
    "dispatch.scenarios": 2,
    "dispatch.gap": 0.02,
    "dispatch.recommit_minutes": 0,
    "aggregation.refine": False,
    "comparison.without_fleets": False,
}


def make(scenario="houses", overrides=TINY, **options):
    return gymnasium.make("hvactwin/Fleet-v0", scenario=scenario, overrides=overrides, **options)


def day(env, seed, policy=None):
    env.reset(seed=seed)
    steps = [env.step(policy or env.unwrapped.baseline_action())]
    while not steps[-1][3]:
        steps.append(env.step(policy or env.unwrapped.baseline_action()))
    return {key: np.array([step[4][key] for step in steps]) for key in steps[0][4]} | {
        "reward": [one[1] for one in steps]
    }


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("grid", [False, True])
def test_it_passes_gymnasiums_checks(grid):
    check_env(make(grid=grid).unwrapped)


@pytest.mark.parametrize(
    ("scenario", "keys"), [("houses", TINY | PAPER), pytest.param("smart-thermostats", FIELD, marks=pytest.mark.slow)]
)
def test_with_our_own_policy_it_is_the_mosaik_run(tmp_path, scenario, keys):
    run = hvactwin.run(scenario, tmp_path, keys)
    fleets, system = run.table("fleets"), run.table("system")
    assert fleets["called_mw"].abs().max() > 0.1
    fleets["delivered_mw"] = fleets["power_mw"] - fleets["baseline_mw"]  # an agent is scored on its true effect
    for grid in (False, True):
        found = day(make(scenario, keys, grid=grid), seed=0)
        for column in ("called_mw", "delivered_mw", "power_mw"):
            assert found[column] == pytest.approx(fleets[column], abs=1e-5)
    assert found["system.thermal_mw"] == pytest.approx(system["thermal_mw"], abs=1e-5)
    assert system["production_usd"].sum() == pytest.approx(run.summary["production_cost_usd"]["total"])


def test_a_seed_repeats_a_day_and_a_reset_solves_nothing(monkeypatch):
    env = make()
    first = day(env, 3)
    monkeypatch.setattr(planning, "plan", pytest.fail)
    assert day(env, 4)["reward"] != first["reward"] == day(env, 3)["reward"]


def test_the_reward_weighs_missed_energy_and_discomfort():
    env = make(tracking_per_kwh=2, comfort_per_kh=5)
    idle, off = day(env, 0, [0, 0, 0]), day(env, 0, [-1, -1, -1])
    assert idle["reward"] == pytest.approx(-2 * np.abs(idle["called_mw"]) * 1000 / 4500)
    assert off["power_mw"].max() == 0 and off["discomfort_kh"].sum() > 10
    assert off["reward"] == pytest.approx(-2 * off["missed_kwh"] - 5 * off["discomfort_kh"])


def test_misuse_is_told_its_cure():
    with pytest.raises(InputError, match="Did you mean houses"):
        make(fleet="hoses")
    env = make()
    env.reset(seed=0)
    with pytest.raises(InputError, match="give 3 finite numbers"):
        env.unwrapped.step([0, np.nan, 0])
    env.step(np.zeros(3))
    with pytest.raises(RunError, match="before every step"):
        env.unwrapped.baseline_action()


@pytest.mark.slow
def test_the_examples_policies_can_be_scored():
    example = runpy.run_path(ROOT / "examples" / "gymnasium_policy.py")
    env = make("smart-thermostats", FIELD)
    idle, simple = (example["day_with"](env, example[name], 1) for name in ("do_nothing", "same_shift_for_all"))
    assert idle[0] < 0 and idle[2] == 0 and simple[0] != idle[0]


def test_a_render_mode_of_none_is_taken_and_any_other_refused():
    assert gymnasium.make("hvactwin/Fleet-v0", render_mode=None).render_mode is None
    with pytest.raises(hvactwin.InputError, match="draws nothing"):
        hvactwin.envs.FleetEnv(render_mode="human")
