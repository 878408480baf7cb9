"""The Gymnasium environment in which the agent is a fleet's aggregator."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

import gymnasium
import numpy as np
from gymnasium import spaces

from hvactwin.controllers.aggregator.flexibility.weather_margins import thermostat_kw
from hvactwin.core import defaults
from hvactwin.core.arrays import Floats
from hvactwin.core.errors import InputError, RunError
from hvactwin.core.messages import Commands
from hvactwin.core.notices import said
from hvactwin.core.timetable import Timetable
from hvactwin.envs.episode import Episode, StoredDay
from hvactwin.readers.findings import suggestion
from hvactwin.results.tables import COLUMNS
from hvactwin.scenarios.cosim.planning import outlook_for
from hvactwin.scenarios.inputs.loading import load_case
from hvactwin.scenarios.inputs.plugins import check_plugins

Observation: TypeAlias = dict[str, Floats]

# What an action of 1 moves a set point by.
WIDEST_SHIFT_K = 8.0
# An action of exactly 0 is no command, so a command that changes nothing is written as this.
_BARELY = 1e-15


class FleetEnv(gymnasium.Env[Observation, Floats]):
    """An episode is a day, and a step is a dispatch step.

    Args:
        scenario: A bundled scenario's name, a TOML file, or a folder that holds ``scenario.toml``.
        overrides: Scenario keys to change, dotted.
        fleet: The agent's fleet. By default, the first.
        grid: Keep the operator and the grid in the loop. Otherwise the day's stored calls are played.
        tracking_per_kwh: What each kWh by which a home misses its share of the call takes off the reward.
        comfort_per_kh: What each kelvin-hour outside the band takes off it, for each home, beyond its thermostat's.
        render_mode: None, which training libraries pass on. Nothing is drawn.

    Raises:
        InputError: The scenario or an argument is wrong.
    """

    def __init__(
        self,
        scenario: str | Path = defaults.SCENARIO,
        overrides: Mapping[str, Any] | None = None,
        fleet: str | None = None,
        grid: bool = False,
        tracking_per_kwh: float = 1.0,
        comfort_per_kh: float = 1.0,
        render_mode: str | None = None,
    ) -> None:
        if render_mode is not None:
            raise InputError(f"render_mode: the environment draws nothing, so it has no {render_mode!r}. Give None.")
        self._case = case = load_case(scenario, overrides)
        check_plugins(case)
        if not case.fleets or case.scenario.plugins.aggregator or case.scenario.simulators:
            raise InputError(f"{scenario}: the agent needs a fleet, and no plugins.aggregator or [simulators].")
        self._name = fleet or next(iter(case.fleets))
        if self._name not in case.fleets:
            raise InputError(f"fleet: the scenario has none named {fleet!r}. {suggestion(self._name, case.fleets)}")
        self.homes = homes = case.homes[self._name].fleet  # as the aggregator knows them
        self._has_grid, self._weights = grid, (tracking_per_kwh, comfort_per_kh)
        self._stored: dict[int, StoredDay] = {}
        self._episode: Episode | None = None
        most_kw = 2 * float((homes.p_max_kw + homes.fan_kw + homes.backup_heat_kw).max())
        most_mw, size = most_kw * float(homes.count.sum()) / 1000, len(homes)
        self._bounds: dict[str, tuple[float, float, int]] = {
            "hour": (0, 25, 1),
            "outdoor_c": (-100, 100, 1),
            "call_mw": (-most_mw, most_mw, 1),
            "baseline_mw": (0, most_mw, 1),
            "air_c": (-100, 100, size),
            "power_kw": (0, most_kw, size),
            "setpoint_c": (-100, 100, size),
            "band_k": (0, 100, size),
            "reachable": (0, 1, size),
        }
        boxes = {name: spaces.Box(low, high, (count,), np.float64) for name, (low, high, count) in self._bounds.items()}
        self.observation_space = spaces.Dict(dict(boxes))  # type: ignore[assignment]
        self.action_space = spaces.Box(-1, 1, (size,), np.float64)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """``options={"day": 0}`` picks one of the scenario's days; otherwise it is drawn."""
        super().reset(seed=seed)
        case, drawn = self._case, self.np_random.integers([2**31, len(self._case.days)]).tolist()
        index = (options or {}).get("day", drawn[1])
        if index not in range(len(case.days)):
            raise InputError(f"day: must be from 0 to {len(case.days) - 1}. Raise time.days for more.")
        if index not in self._stored:
            self._stored[index] = StoredDay(case, index)
        stored, names = self._stored[index], list(case.fleets) if self._has_grid else [self._name]
        self._episode = episode = Episode(stored, drawn[0] if seed is None else seed, names, self._has_grid)
        self._timetable, self._asked_steps, self._excess_kh = Timetable(self.homes, episode.day), 0, 0.0
        self._baseline_mw = stored.planned.aggregators[self._name].offer.baseline_mw
        if self.homes.is_ideal:
            self._usual_kw = thermostat_kw(self.homes, outlook_for(case, index, self._name))
        return self._observation(episode), {"date": str(episode.day.date), **said(stored.planned.notices)}

    def step(self, action: Floats) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        episode, action = self._running(), np.asarray(action, dtype=float)
        if action.shape != (len(self.homes),) or not np.isfinite(action).all():
            raise InputError(f"action: give {len(self.homes)} finite numbers, one for each home.")
        called_mw = float(episode.calls[self._name].change_mw)
        neutral, per_action = self._scale(episode.step)
        told = np.where(action == 0, np.nan, neutral + np.clip(action, -1, 1) * per_action)
        episode.advance({self._name: Commands(told) if self.homes.is_ideal else Commands(setpoint_c=told)})

        homes, count = episode.fleets[self._name].homes, self.homes.count
        power_mw, baseline_mw = (float(one.done.power_kw @ count) / 1000 for one in (homes.controlled, homes.alone))
        excess_kh = float(
            (homes.controlled.comfort.discomfort_kh - homes.alone.comfort.discomfort_kh) @ count / count.sum()
        )
        missed_kwh = 1000 * abs(power_mw - baseline_mw - called_mw) * episode.day.step_h / float(count.sum())
        added_kh, self._excess_kh = max(excess_kh - self._excess_kh, 0), excess_kh
        info = {"called_mw": called_mw, "delivered_mw": power_mw - baseline_mw, "power_mw": power_mw}
        info |= {"missed_kwh": missed_kwh, "discomfort_kh": added_kh}
        if self._has_grid:
            info |= {f"system.{column}": episode.settled[column] for column in COLUMNS["system"][1:]}
        reward = -self._weights[0] * missed_kwh - self._weights[1] * added_kh
        return self._observation(episode), reward, False, episode.has_ended, info

    def baseline_action(self) -> Floats:
        """What hvactwin's own aggregator would do now. Ask at every step, since it follows the homes."""
        episode = self._running()
        if episode.step > self._asked_steps and not self._has_grid:
            raise RunError("baseline_action: a step went by without it. Call it before every step of the episode.")
        self._asked_steps, commands = episode.step + 1, episode.own_commands(self._name)
        told = commands.power_kw if self.homes.is_ideal else commands.setpoint_c
        neutral, per_action = self._scale(episode.step)
        action = np.clip((np.nan if told is None else told - neutral) / per_action, -1, 1)
        return np.asarray(np.nan_to_num(np.where(action == 0, _BARELY, action)))

    def _running(self) -> Episode:
        if self._episode is None or self._episode.has_ended:
            raise RunError("No day is under way. Call reset.")
        return self._episode

    def _scale(self, step: int) -> tuple[Floats, Floats]:
        """The command for an action near 0, and what an action of 1 adds to it. More is more power."""
        if self.homes.is_ideal:
            return self._usual_kw[step], np.maximum(self.homes.p_max_kw, 1e-9)
        return self._timetable.at(step)[0], np.where(self.homes.heating, WIDEST_SHIFT_K, -WIDEST_SHIFT_K)

    def _observation(self, episode: Episode) -> Observation:
        """What our own aggregator may know, and no more."""
        measured, step = episode.fleets[self._name].measured, min(episode.step, episode.day.steps - 1)
        assert measured
        setpoint_c, band_k = self._timetable.at(step)
        known = {
            "hour": episode.step * episode.day.step_h,
            "outdoor_c": measured.outdoor_c,
            "call_mw": 0.0 if episode.has_ended else episode.calls[self._name].change_mw,
            "baseline_mw": self._baseline_mw[step],
            "air_c": measured.air_c,
            "power_kw": measured.power_kw,
            "setpoint_c": setpoint_c,
            "band_k": band_k,
            "reachable": 1.0 if measured.reachable is None else measured.reachable,
        }
        return {
            name: np.full(size, known[name], dtype=float).clip(low, high)
            for name, (low, high, size) in self._bounds.items()
        }
