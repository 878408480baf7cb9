"""The simulators of ``[simulators]``: started before the solve, and kept from one day's world to the next."""

import inspect
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any

import mosaik_api_v3

from hvactwin.core.errors import InputError, cause_of
from hvactwin.core.notices import Notice
from hvactwin.readers.findings import suggestion
from hvactwin.scenarios.inputs.case import Case
from hvactwin.scenarios.inputs.plugins import Plugin

Port = tuple[str, str]  # an entity's id, and its attribute


@dataclass
class Guest:
    """A user's own mosaik simulator. Its time counts the seconds since the midnight at which it was started."""

    name: str
    case: Case
    ports: dict[str, Port] = field(default_factory=dict)  # for each key of ``inputs`` and ``outputs``
    simulator: Any = None
    heard: dict[str, float] = field(default_factory=dict)  # the system table's last row of the day before

    def __post_init__(self) -> None:
        self.keys = self.case.scenario.simulators[self.name]
        by_default = self.case.scenario.rules == "operated"
        self.continues = by_default if self.keys.continues is None else self.keys.continues

    def start(self, index: int) -> None:
        self.finalize()
        self.first, self.index, self.is_set_up = index, index, False
        self.due_s: int | None = 0
        self.last_outputs: dict[str, Any] = {}
        plugin = Plugin.parse(f"simulators.{self.name}.python", self.keys.python)
        make, doing = plugin.load(self.case.folder), "init"
        try:
            self.simulator = make()
            # Version 2 of mosaik's API knows neither time_resolution nor max_advance.
            self.is_current = mosaik_api_v3.check_api_compliance(self.simulator)
            resolution = {"time_resolution": 1.0} if self.is_current else {}
            self.meta = deepcopy(self.simulator.init(self.name, **resolution, **self._filled(self.keys.init)))
            if self.keys.model not in (models := self.meta["models"]):
                raise InputError(
                    f"simulators.{self.name}.model: there is no such model. {suggestion(self.keys.model, models)}"
                )
            doing = "create"
            (self.entity,) = self.simulator.create(1, self.keys.model, **self._filled(self.keys.create))
        except InputError:
            raise
        except Exception as error:
            raise InputError(
                f"simulators.{self.name}.{doing}: the simulator failed ({cause_of(error)}). Correct it."
            ) from error
        self.ports = {key: self._port(side, key) for side in ("inputs", "outputs") for key in getattr(self.keys, side)}

    def begin_day(self, index: int) -> list[Notice]:
        """Continue the simulator from yesterday, or start it anew. Returns a warning if it should have continued."""
        is_started = self.simulator is not None and not self.is_set_up and self.first == index
        if is_started or (self.continues and self.is_set_up and index == self.index + 1):
            self.index = index
            return []
        self.start(index)
        lost = f"The simulator {self.name} was started again, since a run folder cannot hold its state."
        return [Notice("plug-in", lost)] if self.continues else []

    @property
    def offset_s(self) -> int:
        return sum(60 * one.day.minutes for one in self.case.days[self.first : self.index])

    @property
    def pauses_at_s(self) -> float:
        """The time in today's world from which the simulator is not stepped.

        Midnight is in two days' worlds. A simulator with inputs steps it in the new day's, where they are fresh.
        """
        goes_on = self.continues and self.keys.inputs and self.index + 1 < len(self.case.days)
        return 60 * self.case.days[self.index].day.minutes if goes_on else float("inf")

    def finalize(self) -> None:
        simulator, self.simulator = self.simulator, None
        if simulator is not None and self.is_set_up:
            simulator.finalize()

    def _filled(self, values: dict[str, Any]) -> dict[str, Any]:
        start = self.case.days[self.first].day.timestamp(0)[:19].replace("T", " ")
        return {
            key: one.replace("{start}", start).replace("{folder}", str(self.case.folder))
            if isinstance(one, str)
            else one
            for key, one in values.items()
        }

    def _port(self, side: str, key: str) -> Port:
        """The entity's id and the attribute that ``key`` names, as ``attribute`` or as ``child_id.attribute``."""
        known: dict[str, Port] = {}
        for entity in family(self.entity):
            model = self.meta["models"][entity["type"]]
            prefix = "" if entity is self.entity else f"{entity['eid']}."
            if side == "inputs" and model.get("any_inputs") and key.startswith(prefix):
                known[key] = entity["eid"], key.removeprefix(prefix)
            listed = (
                model.get(kind) or () for kind in ("attrs", "trigger", "non-trigger", "persistent", "non-persistent")
            )
            known |= {prefix + name: (entity["eid"], name) for names in listed for name in names}
        if key not in known:
            in_children = [name for name, (_, attribute) in known.items() if attribute == key]
            raise InputError(
                f"simulators.{self.name}.{side}: {self.keys.model} has no attribute {key!r}. "
                + suggestion(key, in_children or known)
            )
        return known[key]


def family(entity: dict[str, Any]) -> Iterator[dict[str, Any]]:
    yield entity
    for child in entity.get("children") or ():
        yield from family(child)


@contextmanager
def guests_of(case: Case) -> Iterator[list[Guest]]:
    """Start the scenario's simulators. Raises ``InputError`` for one that does not start, or lacks an attribute."""
    guests = [Guest(name, case) for name in case.scenario.simulators]
    try:
        for guest in guests:
            guest.start(0)
        yield guests
    finally:
        for guest in guests:
            guest.finalize()


class GuestSimulator(mosaik_api_v3.Simulator):  # type: ignore[misc]
    """A proxy for a ``Guest`` in one day's world, whose time starts at 0."""

    def __init__(self) -> None:
        super().__init__({"models": {}})

    def init(self, sid: str, time_resolution: float = 1.0, guest: Any = None) -> dict[str, Any]:
        # mosaik copies what a simulator is started with, but not what a function returns.
        self._guest: Guest = guest()
        self._guest.simulator.mosaik, self._offset_s = self.mosaik, self._guest.offset_s
        self._is_time_based = self._guest.meta.get("type", "time-based") == "time-based"
        self._has_stepped = False
        own = {"api_version": self.meta["api_version"], "extra_methods": []}
        return {"type": "time-based", **deepcopy(self._guest.meta), **own}

    def create(self, num: int, model: str) -> list[dict[str, Any]]:
        return [deepcopy(self._guest.entity)]

    def setup_done(self) -> Generator[Any, Any, None]:
        if not self._guest.is_set_up:
            self._guest.is_set_up = True
            yield from _awaited(self._guest.simulator.setup_done())

    def step(self, time: int, inputs: dict[str, Any], max_advance: int) -> Generator[Any, Any, int | None]:
        guest, now_s = self._guest, self._offset_s + time
        is_early = self._is_time_based and (guest.due_s is None or now_s < guest.due_s)
        self._has_stepped = not is_early and time < guest.pauses_at_s
        if self._has_stepped:
            limit = [self._offset_s + max_advance] * guest.is_current
            guest.due_s = yield from _awaited(guest.simulator.step(now_s, inputs, *limit))
        if guest.due_s is None:
            return None
        return guest.due_s - self._offset_s if self._has_stepped else max(guest.due_s - self._offset_s, time + 1)

    def get_data(self, outputs: dict[str, list[str]]) -> Generator[Any, Any, dict[str, Any]]:
        guest = self._guest
        if not self._has_stepped:
            return deepcopy(guest.last_outputs) if self._is_time_based else {}
        data = dict((yield from _awaited(guest.simulator.get_data(outputs))))
        guest.last_outputs = {eid: values for eid, values in data.items() if eid != "time"}
        return data | ({"time": data["time"] - self._offset_s} if "time" in data else {})


def _awaited(result: Any) -> Generator[Any, Any, Any]:
    """The result of a simulator's method, which is a generator if the method calls back into mosaik."""
    return (yield from result) if inspect.isgenerator(result) else result
