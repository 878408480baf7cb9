"""The public surface as plain data. ``python tests/support/surface.py`` prints it, to pin a release."""

import dataclasses
import inspect
import json
from importlib import import_module
from typing import Annotated, Literal, get_args, get_origin

import typer
from pydantic import BaseModel

import hvactwin
import hvactwin.extend
from hvactwin.cli import app
from hvactwin.scenarios.schema import Scenario

SIMULATORS = (
    "hvactwin.sims.weather:WeatherSimulator",
    "hvactwin.sims.power:PowerSimulator",
    "hvactwin.sims.buildings:BuildingSimulator",
    "hvactwin.controllers.aggregator.adapter:AggregatorSimulator",
    "hvactwin.controllers.operator.adapter:OperatorSimulator",
    "hvactwin.sims.settlement:GridSimulator",
    "hvactwin.sims.recorder:RecorderSimulator",
    "hvactwin.sims.influx:InfluxSink",
)
# Not exported, but handed to users' code by something that is.
REACHABLE = ("Stage", "Basis", "Day", "Grid", "Generators", "Branches", "Tariff", "Solve", "Storage")


def parameters(function):
    """Name, kind and default of each; a required one has no default."""
    return [
        [one.name, one.kind.name, *([] if one.default is one.empty else [repr(one.default)])]
        for one in inspect.signature(function).parameters.values()
    ]


def members(kind):
    ours = [base for base in kind.__mro__ if base.__module__.startswith("hvactwin")]
    names = {name for base in ours for name in vars(base) if not name.startswith("_")}
    names |= {field.name for field in dataclasses.fields(kind)} if dataclasses.is_dataclass(kind) else set()
    found = {name: getattr(kind, name, None) for name in sorted(names)}
    return {name: parameters(member) if callable(member) else None for name, member in found.items()}


def exports():
    found = {}
    for module in (hvactwin, hvactwin.extend):
        for name in module.__all__:
            thing, path = getattr(module, name), f"{module.__name__}.{name}"
            if not inspect.isclass(thing):
                found[path] = parameters(thing)
                continue
            found[path] = None if issubclass(thing, Exception) or "_is_protocol" in vars(thing) else parameters(thing)
            found |= {f"{path}.{member}": signature for member, signature in members(thing).items()}
    return found


def reachable():
    stage = hvactwin.prepare("houses", {"fleets.houses.buildings": 2, "dispatch.scenarios": 1, "dispatch.gap": 0.1})
    system, plan, (offer,) = (stage.setups["operator"]["main"][name] for name in ("system", "plan", "offers"))
    grid = system.grid
    things = stage, system.basis, stage.day, grid, grid.generators, grid.branches, system.tariff, plan.solve
    found = {
        f"{name}.{member}": signature
        for name, thing in zip(REACHABLE, (*things, offer.storage), strict=True)
        for member, signature in members(type(thing)).items()
    }
    setups = {simulator: sorted(next(iter(entities.values()))) for simulator, entities in stage.setups.items()}
    return found, setups, {name: entry["python"] for name, entry in stage.sim_config().items()}


def commands():
    group = typer.main.get_command(app)
    return {
        name: {
            "arguments": [one.name for one in command.params if one.param_type_name == "argument"],
            "required": sorted(one.name for one in command.params if one.required),
            "flags": sorted(flag for one in command.params if one.param_type_name == "option" for flag in one.opts),
        }
        for name, command in {"": group, **group.commands}.items()
    }


def _types_in(annotation):
    yield annotation
    if get_origin(annotation) is not Literal:
        for inner in get_args(annotation)[: 1 if get_origin(annotation) is Annotated else None]:
            yield from _types_in(inner)


def scenario_keys(model=Scenario, prefix=""):
    found = {}
    for name, field in model.model_fields.items():
        types = list(_types_in(field.annotation))
        sections = [one for one in types if not get_args(one) and inspect.isclass(one) and issubclass(one, BaseModel)]
        choices = [choice for one in types if get_origin(one) is Literal for choice in get_args(one)]
        found[prefix + name] = {"required": field.is_required(), "choices": choices}
        for section in sections:
            found |= scenario_keys(section, f"{prefix}{name}.{'NAME.' * (get_origin(field.annotation) is dict)}")
    return found


def simulators():
    found = {}
    for path in SIMULATORS:
        module, name = path.split(":")
        models = getattr(import_module(module), name)().meta["models"]
        found[path] = {model: {key: sorted(meta[key]) for key in ("params", "attrs")} for model, meta in models.items()}
    return found


def surface():
    reached, setups, sim_config = reachable()
    found = {"python": exports() | reached, "commands": commands(), "scenario_keys": scenario_keys()}
    return found | {"simulators": simulators(), "setups": setups, "sim_config": sim_config}


if __name__ == "__main__":
    sections = [
        f' "{section}": {{\n'
        + ",\n".join(f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
        for section, entries in surface().items()
    ]
    print("{\n" + "\n },\n".join(sections) + "\n }\n}")
