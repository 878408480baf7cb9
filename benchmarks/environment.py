"""Steps a second of the Gymnasium environment, with 1,000 cycling homes: python benchmarks/environment.py"""

import time

import gymnasium
import numpy as np

import hvactwin.envs  # noqa: F401

HOMES = {"fleets.homes.buildings": 200, "fleets.homes.count": 50, "twin.most_homes": 1000}


def steps_a_second(env: gymnasium.Env, seed: int, is_ours: bool) -> float:
    """Of a whole day, its reset included. Random actions command every home at every step."""
    actions = np.random.default_rng(seed).uniform(-0.1, 0.1, (300, *env.action_space.shape))
    started_s, steps, has_ended = time.perf_counter(), 0, False
    env.reset(seed=seed)
    while not has_ended:
        has_ended = env.step(env.unwrapped.baseline_action() if is_ours else actions[steps])[3]
        steps += 1
    return steps / (time.perf_counter() - started_s)


def main() -> None:
    for grid, is_ours in ((False, False), (False, True), (True, True)):
        env = gymnasium.make("hvactwin/Fleet-v0", scenario="smart-thermostats", overrides=HOMES, grid=grid)
        first_s = 288 / steps_a_second(env, 0, is_ours)
        rates = [steps_a_second(env, seed, is_ours) for seed in range(1, 4 if grid else 11)]
        print(
            f"{env.action_space.shape[0]} homes, grid={grid}, {'our policy' if is_ours else 'random actions'}: "
            f"{np.median(rates):.0f} steps a second ({min(rates):.0f} to {max(rates):.0f}); first day {first_s:.0f} s"
        )


if __name__ == "__main__":
    main()
