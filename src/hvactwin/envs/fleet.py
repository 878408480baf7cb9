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
from hvactwin.core.equipment import BACKUP, FULL
from hvactwin.core.errors import InputError, RunError
from hvactwin.core.messages import Commands
from hvactwin.core.notices import said
from hvactwin.core.weather import HOURS
from hvactwin.envs.episode import Episode, StoredDay
from hvactwin.readers.findings import suggestion
from hvactwin.results.tables import COLUMNS
from hvactwin.scenarios.inputs.loading import load_case, load_fleet_case
from hvactwin.scenarios.inputs.plugins import check_plugins

Observation: TypeAlias = dict[str, Floats]

# What an action of 1 moves a set point by.
WIDEST_SHIFT_K = 8.0
# An action of exactly 0 is no command, so a command that changes nothing is encoded as this tiny action.
_BARELY = 1e-15


class FleetEnv(gymnasium.Env[Observation, Floats]):
    """The agent commands a fleet's homes to follow reserve calls. An episode is a day, and a step is a dispatch step.

    Args:
        scenario: A bundled scenario's name, a TOML file, or a folder that holds ``scenario.toml``.
        overrides: Scenario keys to change, dotted.
        fleet: The agent's fleet. By default, the first.
        grid: Keep the operator and the grid in the loop. Otherwise the day's stored calls are played.
        tracking_per_kwh: What each kWh by which a home misses its share of the call takes off the reward.
        comfort_per_kh: What each kelvin-hour outside the band takes off it, for each home, beyond its thermostat's.
        render_mode: None, which training libraries pass on. Nothing is drawn.
        calls: A run folder, whose calls are played in place of the stored ones.

    Raises:
        InputError: The scenario or an argument is wrong.
    """

    def __init__(
        self,
        scenario: str | Path = defaults.IDEAL_SCENARIO,
        overrides: Mapping[str, Any] | None = None,
        fleet: str | None = None,
        grid: bool = False,
        tracking_per_kwh: float = 1.0,
        comfort_per_kh: float = 1.0,
        render_mode: str | None = None,
        calls: str | Path | None = None,
    ) -> None:
        if render_mode is not None:
            raise InputError(f"render_mode: the environment draws nothing, so it has no {render_mode!r}. Give None.")
        self._case = case = (load_case if grid else load_fleet_case)(scenario, overrides)
        check_plugins(case)
        if not case.fleets or case.scenario.plugins.aggregator or case.scenario.simulators:
            raise InputError(f"{scenario}: the agent needs a fleet, and no plugins.aggregator or [simulators].")
        if grid and calls:
            raise InputError("calls: with grid=True the operator makes them. Give one or the other.")
        self._name = fleet or next(iter(case.fleets))
        if self._name not in case.fleets:
            raise InputError(f"fleet: the scenario has none named {fleet!r}. {suggestion(self._name, case.fleets)}")
        self.homes = homes = case.homes[self._name].fleet  # as the aggregator knows them
        self._has_grid, self._weights = grid, (tracking_per_kwh, comfort_per_kh)
        self._run = Path(calls) if calls else None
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
            "online": (0, 1, size),
            "overridden": (0, 1, size),
            "mode": (0, BACKUP, size),
            "runtime_s": (0, 3600, size),
            "backup_runtime_s": (0, 3600, size),
            "setpoint_in_force_c": (-100, 100, size),
            "planned_kw": (-most_kw, most_kw, size),
            "outdoor_forecast_c": (-100, 100, len(HOURS)),
            "ghi_forecast_w_per_m2": (0, 2000, len(HOURS)),
        }
        boxes = {name: spaces.Box(low, high, (count,), np.float64) for name, (low, high, count) in self._bounds.items()}
        self.observation_space = spaces.Dict(dict(boxes))  # type: ignore[assignment]
        self.action_space = spaces.Box(-1, 1, (size,), np.float64)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Start a day. ``options={"day": 0}`` picks one of the scenario's days; otherwise it is drawn.

        ``options={"continue": True}`` goes on with the homes of the day that has just ended.
        """
        super().reset(seed=seed)
        case, drawn = self._case, self.np_random.integers([2**31, len(self._case.days)]).tolist()
        index, seed, starts = (options or {}).get("day", drawn[1]), drawn[0] if seed is None else seed, {}
        if (options or {}).get("continue"):
            if self._has_grid or not (last := self._episode) or not last.has_ended:
                raise RunError("continue: needs a day that has ended, and grid=False.")
            index, seed = last.stored.index + 1, last.seed
            starts = {self._name: last.loops[self._name].midnight(case.scenario.baselines_continue)}
        if index not in range(len(case.days)):
            raise InputError(f"day: must be from 0 to {len(case.days) - 1}. Raise time.days for more.")
        if index not in self._stored:
            self._stored[index] = StoredDay(case, index, self._run)
        stored, names = self._stored[index], list(case.fleets) if self._has_grid else [self._name]
        self._episode = episode = Episode(stored, seed, names, self._has_grid, starts)
        self.outlook, self._excess_kh = stored.days[self._name].outlook, 0.0
        if self.homes.is_ideal:
            self._usual_kw = thermostat_kw(self.homes, self.outlook)
        notices = stored.planned.notices if stored.planned else stored.aggregations[self._name].notices
        return self._observation(episode), {"date": str(episode.day.date), **said(notices)}

    def step(self, action: Floats) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        episode, action = self._running(), np.asarray(action, dtype=float)
        if action.shape != (len(self.homes),) or not np.isfinite(action).all():
            raise InputError(f"action: give {len(self.homes)} finite numbers, one for each home.")
        neutral, per_action = self._scale(episode)
        told = np.where(action == 0, np.nan, neutral + np.clip(action, -1, 1) * per_action)
        commands = Commands(told) if self.homes.is_ideal else Commands(setpoint_c=told)
        flows = episode.advance({self._name: commands})[self._name]

        homes, count = episode.loops[self._name].homes, self.homes.count
        excess_kh = float(
            (homes.controlled.comfort.discomfort_kh - homes.alone.comfort.discomfort_kh) @ count / count.sum()
        )
        # The agent declares no baseline, so it is scored on its true effect.
        info = {name: float(flows[name]) for name in ("called_mw", "power_mw")}
        info["delivered_mw"] = info["power_mw"] - float(flows["baseline_mw"])
        missed_kwh = 1000 * abs(info["delivered_mw"] - info["called_mw"]) * episode.day.step_h / float(count.sum())
        added_kh, self._excess_kh = max(excess_kh - self._excess_kh, 0), excess_kh
        info |= {"missed_kwh": missed_kwh, "discomfort_kh": added_kh}
        if self._has_grid:
            info |= {f"system.{column}": episode.settled[column] for column in COLUMNS["system"][1:]}
        reward = -self._weights[0] * missed_kwh - self._weights[1] * added_kh
        return self._observation(episode), reward, False, episode.has_ended, info

    def baseline_action(self) -> Floats:
        """The action that hvactwin's own aggregator would take now. It keeps state, so call it before every step."""
        episode = self._running()
        loop = episode.loops[self._name]
        if loop.steps_reported < episode.step:
            raise RunError("baseline_action: a step went by without it. Call it before every step of the episode.")
        commands = loop.commands(episode.calls[self._name])
        told = commands.power_kw if self.homes.is_ideal else commands.setpoint_c
        neutral, per_action = self._scale(episode)
        action = np.clip((np.nan if told is None else told - neutral) / per_action, -1, 1)
        return np.asarray(np.nan_to_num(np.where(action == 0, _BARELY, action)))

    def _running(self) -> Episode:
        if self._episode is None or self._episode.has_ended:
            raise RunError("No day is under way. Call reset.")
        return self._episode

    def _scale(self, episode: Episode) -> tuple[Floats, Floats]:
        """The command for an action near 0, and what an action of 1 adds to it. A larger action draws more power."""
        if self.homes.is_ideal:
            return self._usual_kw[episode.step], np.maximum(self.homes.p_max_kw, 1e-9)
        scheduled_c = episode.loops[self._name].homes.timetable.at(episode.step)[0]
        return scheduled_c, np.where(self.homes.heating, WIDEST_SHIFT_K, -WIDEST_SHIFT_K)

    def _observation(self, episode: Episode) -> Observation:
        """The observation, which holds exactly what our own tracking controller is told."""
        loop, step = episode.loops[self._name], min(episode.step, episode.day.steps - 1)
        measured, call = loop.measured, episode.calls[self._name]
        setpoint_c, band_k = loop.homes.timetable.at(step)
        aggregation, hours = episode.stored.aggregations[self._name], episode.day.instants_h
        reported = {name: values for name, values in vars(measured).items() if values is not None}
        # Ideal homes report no more than their temperature and their power.
        unreported = {"mode": FULL * (measured.power_kw > 0), "runtime_s": 0, "backup_runtime_s": 0}
        known = unreported | {"online": 1, "overridden": 0} | reported
        known |= {
            "hour": episode.step * episode.day.step_h,
            "call_mw": 0.0 if episode.has_ended else call.change_mw,
            "baseline_mw": aggregation.offer.baseline_mw[step],
            "planned_kw": 0.0 if episode.has_ended else loop.planned_kw(call),
            "outdoor_forecast_c": np.interp(HOURS, hours, self.outlook.outdoor_c),
            "ghi_forecast_w_per_m2": np.interp(HOURS, hours[:-1], self.outlook.ghi_w_per_m2),
            "setpoint_in_force_c": reported.get("setpoint_c", setpoint_c),
            "setpoint_c": setpoint_c,
            "band_k": band_k,
            "reachable": 1.0 if measured.reachable is None else measured.reachable,
        }
        return {
            name: np.full(size, known[name], dtype=float).clip(low, high)
            for name, (low, high, size) in self._bounds.items()
        }
