"""One day as a mosaik world: each simulator's setup, and the wires between them."""

import asyncio
import os
import pickle
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import mosaik

from hvactwin.core.day import Day
from hvactwin.core.errors import RunError
from hvactwin.runtime.stepping import Inputs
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
    ("grid", "influx", "records", False),
    ("buildings", "influx", "records", False),
)
_SERVE = "import mosaik_api_v3, {0}; mosaik_api_v3.start_simulation({0}.{1}(), configure_logging=False)"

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
            for simulator, model, parameters in self.creations(dict.fromkeys(separate, Path(folder))):
                factory = getattr(world.start(simulator, sim_id=simulator), model)
                entities[simulator] = {name: factory(**values) for name, values in parameters.items()}
        _wire(world, entities)
        return entities


def own_weather(fleet: str) -> str:
    """The name of the weather entity of a fleet that has its own. No fleet's name holds a colon."""
    return f"at:{fleet}"


def _wire(world: Any, entities: dict[str, dict[str, Any]]) -> None:
    for source, target, attribute, backwards in _WIRES:
        options = {"time_shifted": True, "initial_data": {attribute: None}} if backwards else {}
        senders = entities.get(source, {})
        for name, receiver in entities.get(target, {}).items():
            chosen = list(senders)
            if {source, target} == {"buildings", "aggregator"}:
                chosen = [name]
            elif source == "weather":
                chosen = [own_weather(name) if target == "buildings" and own_weather(name) in senders else "main"]
            for sender in filter(senders.__contains__, chosen):
                world.connect(senders[sender], receiver, attribute, **options)


def _filled(values: dict[str, Any], day: Day, folder: Path) -> dict[str, Any]:
    start = day.timestamp(0)[:19].replace("T", " ")
    return {
        key: value.replace("{start}", start).replace("{folder}", str(folder)) if isinstance(value, str) else value
        for key, value in values.items()
    }


async def _add_others(world: Any, case: Case, day: Day, entities: dict[str, dict[str, Any]]) -> None:
    for name, other in case.scenario.simulators.items():
        factory = await world.start(name, sim_id=name, **_filled(other.init, day, case.folder))
        entity = await getattr(factory, other.model)(**_filled(other.create, day, case.folder))
        for theirs, ours in other.outputs.items():
            for receiver in entities[EXTRAS[ours]].values():
                world.connect(entity, receiver, (theirs, ours))
        for theirs, ours in other.inputs.items():
            options = {"time_shifted": True, "initial_data": {ours: 0.0}} if other.outputs else {}
            world.connect(entities["grid"]["main"], entity, (ours, theirs), **options)


async def _run(case: Case, stage: Stage, stream: InfluxStream | None, folder: Path) -> None:
    separate = case.scenario.plugins.separate_processes
    config = stage.sim_config(separate) | {"influx": {"python": "hvactwin.sims.influx:InfluxSink"}}
    config |= {name: {"python": other.python} for name, other in case.scenario.simulators.items()}
    network = {"addr": ("127.0.0.1", 0), "start_timeout": 60}
    # Without the cache, memory stays flat even if another simulator never steps.
    async with mosaik.AsyncWorld(config, network, cache=False, skip_greetings=True, configure_logging=False) as world:
        entities = {}
        for simulator, model, parameters in stage.creations(dict.fromkeys(separate, folder)):
            factory = getattr(await world.start(simulator, sim_id=simulator), model)
            entities[simulator] = {name: await factory(**values) for name, values in parameters.items()}
        if stream:
            sink = await world.start("influx", sim_id="influx", step_s=60 * stage.day.step_minutes)
            entities["influx"] = {"main": await sink.Sink(stream=stream)}
        _wire(world, entities)
        await _add_others(world, case, stage.day, entities)
        await world.run(stage.until, print_progress=False)


def simulate(
    case: Case, stage: Stage, receive: Callable[[int, Inputs], None], stream: InfluxStream | None, speed: float | None
) -> None:
    """Run the day, passing each step's outputs to ``receive``. Ctrl-C stops it between two steps.

    ``speed`` paces it at that many times the wall clock.
    """
    stop, received, started_s = threading.Event(), -1, time.perf_counter()

    def record(step: int, inputs: Inputs) -> None:
        nonlocal received
        if stop.is_set():
            raise RunError("interrupted")
        receive(step, inputs)
        received = step
        if speed and step < stage.day.steps:
            due_s = started_s + (step + 1) * 60 * stage.day.step_minutes / speed
            stop.wait(min(due_s - time.perf_counter(), threading.TIMEOUT_MAX))

    stage = Stage(stage.day, stage.setups | {"recorder": {"main": {"day": stage.day, "receive": record}}})
    # A thread of its own lets the world run where an event loop already does, as in a notebook.
    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(1) as thread:
        future = thread.submit(asyncio.run, _run(case, stage, stream, Path(folder)))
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
