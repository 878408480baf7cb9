"""One day as a mosaik world: each simulator's setup, and the wires between them."""

import asyncio
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import mosaik

from hvactwin.core.day import Day
from hvactwin.core.errors import RunError, cause_of
from hvactwin.runtime.pace import Pace
from hvactwin.runtime.stepping import ACTING, Inputs, Setup
from hvactwin.scenarios.cosim.guests import Guest
from hvactwin.scenarios.inputs.plugins import EXTRAS

# Simulator, then its import path and its one model.
SIMULATORS = {
    "weather": ("hvactwin.sims.weather:WeatherSimulator", "Weather"),
    "power": ("hvactwin.sims.power:PowerSimulator", "WindAndLoad"),
    "buildings": ("hvactwin.sims.buildings:BuildingSimulator", "Buildings"),
    "aggregator": ("hvactwin.controllers.aggregator.adapter:AggregatorSimulator", "FleetAggregator"),
    "operator": ("hvactwin.controllers.operator.adapter:OperatorSimulator", "SystemOperator"),
    "grid": ("hvactwin.sims.settlement:GridSimulator", "Settlement"),
    "recorder": ("hvactwin.sims.recorder:RecorderSimulator", "Recorder"),
}
# From, to, attribute. A wire marked True runs against the flow, so it arrives at the next step.
_WIRES = (
    ("weather", "buildings", "weather", False),
    ("buildings", "aggregator", "measurement", False),
    ("aggregator", "operator", "report", False),
    ("power", "operator", "meters", False),
    ("grid", "operator", "output", True),
    ("operator", "aggregator:split", "dispatch", False),
    ("aggregator:split", "buildings:apply", "commands", False),
    ("weather", "grid", "weather", False),
    ("power", "grid", "reading", False),
    ("power", "grid", "meters", False),
    ("operator", "grid", "dispatch", False),
    ("aggregator", "grid", "report", False),
    ("buildings:apply", "grid", "draw", False),
    ("grid", "recorder", "records", False),
    ("grid", "recorder", "totals", False),
    ("grid", "recorder", "peaks", False),
    ("grid", "recorder", "closing", False),
    ("buildings:apply", "recorder", "records", False),
    ("buildings", "recorder", "standing", False),
    ("buildings", "recorder", "closing", False),
    ("aggregator", "recorder", "control", False),
    ("aggregator", "recorder", "fallbacks", False),
    ("operator", "recorder", "dispatch", False),
    ("operator", "recorder", "fallbacks", False),
    ("operator", "recorder", "carried", False),
    # These only keep a simulator from starting the next step before its other half has finished this one.
    ("aggregator:split", "aggregator", "commands", True),
    ("buildings:apply", "buildings", "draw", True),
)
# These have an entity for each fleet, and a wire between two of them joins the same fleet's.
_BY_FLEET = {*ACTING, *ACTING.values()}
# What a delayed wire carries at first. mosaik takes None for no initial data at all, and warns.
NOTHING_YET: list[float] = []

# Simulator, entity name, argument.
Setups = dict[str, dict[str, dict[str, Any]]]


@dataclass(frozen=True)
class Stage:
    """A planned day, ready for any mosaik world that counts seconds. Run it ``until`` the day's end."""

    day: Day
    setups: Setups

    @property
    def until(self) -> int:
        return self.day.minutes * 60 + 1

    def sim_config(self, separate: tuple[str, ...] = ()) -> dict[str, Any]:
        """mosaik's ``sim_config`` for our simulators. ``separate`` has no effect: each starts its own processes."""
        return {name: {"python": path} for name, (path, _) in SIMULATORS.items()}

    def creations(self, separate: tuple[str, ...]) -> Iterator[tuple[str, str, dict[str, Setup]]]:
        """Each simulator that has entities: its kind, its id, and their setups."""
        for simulator, entities in self.setups.items():
            setups = {name: Setup(self.day, given, simulator in separate) for name, given in entities.items()}
            second_halves = [second for second, first in ACTING.items() if first == simulator]
            yield from ((simulator, sim_id, setups) for sim_id in (simulator, *second_halves) if setups)

    def populate(self, world: Any, separate: tuple[str, ...] = ()) -> dict[str, dict[str, Any]]:
        """Start and wire our simulators in a ``mosaik.World``. Returns its entities, by simulator and name.

        The entities of the simulators named in ``separate`` run in processes of their own.
        """
        entities = {}
        for simulator, sim_id, setups in self.creations(separate):
            factory = getattr(world.start(simulator, sim_id=sim_id), SIMULATORS[simulator][1])
            entities[sim_id] = {name: factory(name=name, setup=setup) for name, setup in setups.items()}
        _wire(world, entities)
        return entities


def own_weather(fleet: str) -> str:
    """The name of the weather entity of a fleet that has its own. No fleet's name holds a colon."""
    return f"at:{fleet}"


def _wire(world: Any, entities: dict[str, dict[str, Any]]) -> None:
    for source, target, attribute, backwards in _WIRES:
        options = {"time_shifted": True, "initial_data": {attribute: NOTHING_YET}} if backwards else {}
        senders = entities.get(source, {})
        for name, receiver in entities.get(target, {}).items():
            chosen = [name] if {source, target} <= _BY_FLEET else list(senders)
            if source == "weather":
                chosen = [own_weather(name) if target == "buildings" and own_weather(name) in senders else "main"]
            for sender in chosen:
                world.connect(senders[sender], receiver, attribute, **options)


async def _add_guests(world: Any, guests: Sequence[Guest], entities: dict[str, dict[str, Any]]) -> None:
    for guest in guests:
        factory = await world.start("guest", sim_id=guest.name, guest=lambda guest=guest: guest)
        waiting, by_id = [await getattr(factory, guest.keys.model)()], {}
        while waiting:
            by_id[waiting[-1].eid] = waiting[-1]
            waiting += waiting.pop().children
        for key, ours in guest.keys.outputs.items():
            eid, theirs = guest.ports[key]
            for receiver in entities[EXTRAS[ours]].values():
                world.connect(by_id[eid], receiver, (theirs, ours))
        for key, ours in guest.keys.inputs.items():
            eid, theirs = guest.ports[key]
            options = (
                {"time_shifted": 1, "initial_data": {ours: guest.heard.get(ours, 0.0)}} if guest.keys.outputs else {}
            )
            world.connect(entities["grid"]["main"], by_id[eid], (ours, theirs), **options)
        if guest.meta.get("type") == "event-based" and guest.is_set_up and guest.due_s is not None:
            world.set_initial_event(guest.name, max(guest.due_s - guest.offset_s, 0))


async def _run(stage: Stage, separate: tuple[str, ...], guests: Sequence[Guest]) -> None:
    config = stage.sim_config() | {"guest": {"python": "hvactwin.scenarios.cosim.guests:GuestSimulator"}}
    # Without the cache, memory stays flat even if another simulator never steps.
    options = {"cache": False, "skip_greetings": True, "configure_logging": False}
    async with mosaik.AsyncWorld(config, {"addr": ("127.0.0.1", 0)}, **options) as world:
        entities = {}
        for simulator, sim_id, setups in stage.creations(separate):
            factory = getattr(await world.start(simulator, sim_id=sim_id, arrays=True), SIMULATORS[simulator][1])
            entities[sim_id] = {name: await factory(name=name, setup=setup) for name, setup in setups.items()}
        _wire(world, entities)
        await _add_guests(world, guests, entities)
        await world.run(stage.until, print_progress=False)


def simulate(
    stage: Stage,
    receive: Callable[[int, Inputs], None],
    separate: tuple[str, ...],
    pace: Pace | None,
    guests: Sequence[Guest] = (),
) -> None:
    """Run the day, passing each step's outputs to ``receive``. Ctrl-C stops it between two steps."""
    stop, received = threading.Event(), -1

    def record(step: int, inputs: Inputs) -> None:
        nonlocal received
        if stop.is_set():
            raise RunError("interrupted")
        receive(step, inputs)
        received = step
        if pace and step < stage.day.steps:
            stop.wait(min(pace.wait_s(stage.day, step), threading.TIMEOUT_MAX))

    stage = Stage(stage.day, stage.setups | {"recorder": {"main": {"day": stage.day, "receive": record}}})
    # A thread of its own lets the world run where an event loop already does, as in a notebook.
    with ThreadPoolExecutor(1) as thread:
        future = thread.submit(asyncio.run, _run(stage, separate, guests))
        try:
            error = future.exception()
        except BaseException:
            stop.set()
            raise
    if isinstance(error, RunError):
        raise error
    if error:
        when = f"step {received + 1} ({stage.day.timestamp(received + 1)})"
        raise RunError(f"The simulation stopped at {when}: {cause_of(error)}.") from error
