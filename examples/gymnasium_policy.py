"""Score a simple policy beside ours and beside doing nothing. Needs: pip install '.[gym]'"""

import gymnasium
import numpy as np

import hvactwin.envs

SEEDS = range(1, 6)


def do_nothing(observation):
    return np.zeros(len(observation["air_c"]))


def same_shift_for_all(observation):
    """One kelvin for a call of half the fleet's usual power, and never beyond the comfort band."""
    shift_k = 2 * observation["call_mw"] / np.maximum(observation["baseline_mw"], 1)
    return np.clip(shift_k, -observation["band_k"], observation["band_k"]) / hvactwin.envs.WIDEST_SHIFT_K


def day_with(env, policy, seed):
    (observation, _), has_ended, steps = env.reset(seed=seed), False, []
    while not has_ended:
        observation, reward, _, has_ended, info = env.step(policy(observation))
        steps.append((reward, info["missed_kwh"], info["discomfort_kh"]))
    return np.sum(steps, axis=0)


if __name__ == "__main__":
    quick = {"fleets.homes.buildings": 20, "fleets.homes.count": 500, "twin.most_homes": 1000, "dispatch.scenarios": 3}
    env = gymnasium.make("hvactwin/Fleet-v0", scenario="smart-thermostats", overrides=quick)
    policies = {"do nothing": do_nothing, "same shift": same_shift_for_all}
    policies["hvactwin"] = lambda observation: env.unwrapped.baseline_action()
    print(f"{'For a home and a day':<22}{'reward':>18}{'missed kWh':>18}{'discomfort K h':>18}")
    for name, policy in policies.items():
        days = np.array([day_with(env, policy, seed) for seed in SEEDS])
        half_widths = 2.776 * days.std(axis=0, ddof=1) / np.sqrt(len(days))  # 95%, for five seeds
        print(
            f"{name:<22}",
            *(f"{mean:9.3f} ± {half:.3f}" for mean, half in zip(days.mean(axis=0), half_widths, strict=True)),
        )
