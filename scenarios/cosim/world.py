"""One day as a mosaik world: each simulator's setup, and the wires between them."""

import asyncio
import os
import pickle
import sys
import tempfile
import threading
from collections.abc import Callable, Collection, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import mosaik

from hvactwin.core.day import Day
from hvactwin.core.errors import RunError
from hvactwin.runtime.pace import Pace
from hvactwin.runtime.stepping import FIRST_HALVES, Inputs, Shared
from hvactwin.scenarios.cosim.guests import Guest
from hvactwin.scenarios.inputs.case import Case
from hvactwin.scenarios.inputs.plugins import EXTRAS
from hvactwin.sims.influx import InfluxStream

# Simulator, then its import path and its one model.
SIMULATORS = {
    "weather": ("hvactwin.sims.weather:WeatherSimulator", "Weather"),
    "power": ("hvactwin.sims.power:PowerSimulator", "WindAndLoad"),
    "buildings": ("hvactwin.sims.buildings:BuildingSimulator", "Buildings"),
    "aggregator": ("hvactwin.controllers.aggregator.adapter:AggregatorSimulator", "FleetAggregator"),
    "operator": ("hvactwin.controllers.operator.adapter:OperatorSimulator", "SystemOperator"),
    "grid": ("hvactwin.sims.settlement:GridSimulator", "Settlement"),
}
_RECORDER = {"recorder": ("hvactwin.sims.recorder:RecorderSimulator", "Recorder")}
# From, to, attribute. A wire marked True runs against the flow, so it arrives a second later: in the next phase.
_WIRES = (
    ("weather", "buildings", "weather", False),
    ("buildings", "aggregator", "measurement", False),
    ("aggregator", "operator", "report", False),
    ("power", "operator", "meters", False),
    ("grid", "operator", "output", True),
    ("operator", "aggregator", "dispatch", True),
    ("aggregator", "buildings", "commands", True),
    ("weather", "grid", "weather", False),
    ("power", "grid", "reading", False),
    ("power", "grid", "meters", False),
    ("operator", "grid", "dispatch", False),
    ("aggregator", "grid", "report", False),
    ("buildings", "grid", "draw", False),
    ("grid", "recorder", "records", False),
    ("grid", "recorder", "totals", False),
    ("grid", "recorder", "peaks", False),
    ("grid", "recorder", "closing", False),
    ("buildings", "recorder", "records", False),
    ("buildings", "recorder", "standing", False),
    ("buildings", "recorder", "closing", False),
    ("aggregator", "recorder", "control", False),
    ("aggregator", "recorder", "fallbacks", False),
    ("operator", "recorder", "fallbacks", False),
    ("operator", "recorder", "carried", False),
    ("grid", "influx", "records", False),
    ("buildings", "influx", "records", False),
)
# Where a step is done at once, the second halves take these wires' ends. Each first half waits for its second.
_LATER = {
    ("aggregator", "dispatch"),
    ("aggregator", "commands"),
    ("buildings", "commands"),
    ("buildings", "draw"),
    ("buildings", "records"),
}
# What a delayed wire carries at first. mosaik takes None for no initial data at all, and warns.
NOTHING_YET: list[float] = []
_SECOND_HALVES = {first: second for second, first in FIRST_HALVES.items()}
_SERVE = "import mosaik_api_v3, {0}; mosaik_api_v3.start_simulation({0}.{1}(), configure_logging=False)"

# Simulator, entity name, argument.
Setups = dict[str, dict[str, dict[str, Any]]]


class _Start(NamedTuple):
    simulator: str
    sim_id: str
    init: dict[str, Any]
    model: str
    entities: dict[str, dict[str, Any]]  # the parameters of each


@dataclass(frozen=True)
class Stage:
    """A planned day, ready for any mosaik world that counts seconds. Run it ``until`` the day's end."""

    day: Day
    setups: Setups

    @property
    def until(self) -> int:
        return self.day.minutes * 60 + 1

    def sim_config(self, separate: tuple[str, ...] = ()) -> dict[str, Any]:
        """Those named in ``separate`` run as processes of their own."""
        config: dict[str, Any] = {name: {"python": path} for name, (path, _) in (SIMULATORS | _RECORDER).items()}
        for name in separate:
            serve = _SERVE.format(*SIMULATORS[name][0].split(":"))
            environment = {"PYTHONPATH": os.pathsep.join(sys.path)}
            config[name] = {"cmd": f'"%(python)s" -c "{serve}" %(addr)s', "env": environment, "posix": True}
        return config

    def creations(self, files: dict[str, Path]) -> Iterator[tuple[str, str, dict[str, dict[str, Any]]]]:
        """Simulator, model, and each entity's parameters. A setup for another process goes through a file."""
        for simulator, entities in self.setups.items():
            parameters: dict[str, dict[str, Any]] = {}
            for index, (name, setup) in enumerate(entities.items()):
                parameters[name] = {"name": name, "setup": setup}
                if simulator in files:
                    path = files[simulator] / f"{simulator}-{index}.pickle"
                    path.write_bytes(pickle.dumps(setup))
                    parameters[name]["setup"] = str(path)
            if parameters:
                yield simulator, (SIMULATORS | _RECORDER)[simulator][1], parameters

    def populate(self, world: Any, separate: tuple[str, ...] = ()) -> dict[str, dict[str, Any]]:
        """Start and wire our simulators in a ``mosaik.World``. Returns its entities, by simulator and name."""
        entities = {}
        with tempfile.TemporaryDirectory() as folder:
            for one in _starts(self, dict.fromkeys(separate, Path(folder))):
                factory = getattr(world.start(one.simulator, sim_id=one.sim_id, **one.init), one.model)
                entities[one.sim_id] = {name: factory(**values) for name, values in one.entities.items()}
        _wire(world, entities)
        return {simulator: made for simulator, made in entities.items() if simulator not in FIRST_HALVES}


def _starts(stage: Stage, files: dict[str, Path]) -> Iterator[_Start]:
    """The stage's creations, with the second halves."""
    at_once = is_at_once(files)
    for simulator, model, entities in stage.creations(files):
        if is_shared := at_once and simulator in _SECOND_HALVES:
            entities = {name: values | {"setup": Shared(values["setup"])} for name, values in entities.items()}
        yield _Start(simulator, simulator, {"at_once": at_once and simulator == "grid"}, model, entities)
        if is_shared:
            yield _Start(simulator, _SECOND_HALVES[simulator], {"at_once": True}, model, entities)


def is_at_once(separate: Collection[str]) -> bool:
    """Two simulators cannot share an entity across processes."""
    return _SECOND_HALVES.keys().isdisjoint(separate)


def own_weather(fleet: str) -> str:
    """The name of the weather entity of a fleet that has its own. No fleet's name holds a colon."""
    return f"at:{fleet}"


def _wire(world: Any, entities: dict[str, dict[str, Any]]) -> None:
    def end(simulator: str, attribute: str) -> str:
        is_later = (simulator, attribute) in _LATER and _SECOND_HALVES[simulator] in entities
        return _SECOND_HALVES[simulator] if is_later else simulator

    for source, target, attribute, backwards in _WIRES:
        is_shifted = backwards and end(target, attribute) == target
        options = {"time_shifted": True, "initial_data": {attribute: NOTHING_YET}} if is_shifted else {}
        senders = entities.get(end(source, attribute), {})
        for name, receiver in entities.get(end(target, attribute), {}).items():
            chosen = list(senders)
            if {source, target} == {"buildings", "aggregator"}:
                chosen = [name]
            elif source == "weather":
                chosen = [own_weather(name) if target == "buildings" and own_weather(name) in senders else "main"]
            for sender in filter(senders.__contains__, chosen):
                world.connect(senders[sender], receiver, attribute, **options)
    for second, first in FIRST_HALVES.items():
        for name, half in entities.get(second, {}).items():
            world.connect(
                half, entities[first][name], "commands", time_shifted=True, initial_data={"commands": NOTHING_YET}
            )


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


async def _run(case: Case, stage: Stage, stream: InfluxStream | None, guests: Sequence[Guest], folder: Path) -> None:
    separate = case.scenario.plugins.separate_processes
    config = stage.sim_config(separate) | {"influx": {"python": "hvactwin.sims.influx:InfluxSink"}}
    config |= {"guest": {"python": "hvactwin.scenarios.cosim.guests:GuestSimulator"}}
    network = {"addr": ("127.0.0.1", 0), "start_timeout": 60}
    # Without the cache, memory stays flat even if another simulator never steps.
    async with mosaik.AsyncWorld(config, network, cache=False, skip_greetings=True, configure_logging=False) as world:
        entities = {}
        for one in _starts(stage, dict.fromkeys(separate, folder)):
            factory = getattr(
                await world.start(one.simulator, sim_id=one.sim_id, arrays=not separate, **one.init), one.model
            )
            entities[one.sim_id] = {name: await factory(**values) for name, values in one.entities.items()}
        if stream:
            sink = await world.start("influx", sim_id="influx", step_s=60 * stage.day.step_minutes)
            entities["influx"] = {"main": await sink.Sink(stream=stream)}
        _wire(world, entities)
        await _add_guests(world, guests, entities)
        await world.run(stage.until, print_progress=False)


def simulate(
    case: Case,
    stage: Stage,
    receive: Callable[[int, Inputs], None],
    stream: InfluxStream | None,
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
    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(1) as thread:
        future = thread.submit(asyncio.run, _run(case, stage, stream, guests, Path(folder)))
        try:
            error = future.exception()
        except BaseException:
            stop.set()
            raise
        causes = [path.read_text(encoding="utf-8") for path in Path(folder).glob("*.failure")]
    if isinstance(error, RunError):
        raise error
    # mosaik may return as if all were well when another process fails, so count the steps.
    if error or received < stage.day.steps:
        separate = case.scenario.plugins.separate_processes
        cause = f"{type(error).__name__}: {error}" if error else "a simulator stopped answering"
        hint = f" The process of {' or '.join(separate)} may have died." if separate else ""
        when = f"step {received + 1} ({stage.day.timestamp(received + 1)})"
        raise RunError(causes[0] if causes else f"The simulation stopped at {when}: {cause}.{hint}") from error
