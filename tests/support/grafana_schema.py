"""Holds JSON against the types of Grafana's Foundation SDK, which Grafana generates from its published schema."""

import enum
import inspect
import re
import sys
import types
import typing
from importlib import import_module

from grafana_foundation_sdk.models import dashboard as schema


def _fields(model):
    """The type under each key of the JSON."""
    hints = typing.get_type_hints(model, vars(sys.modules[model.__module__]))
    pairs = re.findall(r'"(\w+)"(?::|\] =) self\.(\w+)', inspect.getsource(model.to_json))
    return {key: hints[name] for key, name in pairs}


def faults(value, kind, place):
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if origin in (typing.Union, types.UnionType):
        arguments = [one for one in arguments if value is None or one is not type(None)]
        return min((faults(value, one, place) for one in arguments), key=len)
    if origin is list and isinstance(value, list):
        return [fault for index, one in enumerate(value) for fault in faults(one, arguments[0], f"{place}[{index}]")]
    if origin is typing.Literal or (isinstance(kind, type) and issubclass(kind, enum.Enum)):
        fits = value in (arguments or [one.value for one in kind])
    elif kind in (object, typing.Any) or kind.__name__ == "Dataquery":  # InfluxDB's queries have no published schema
        fits = True
    elif hasattr(kind, "to_json") and isinstance(value, dict):
        known = _fields(kind)
        return [
            fault
            for key, one in value.items()
            for fault in (faults(one, known[key], f"{place}.{key}") if key in known else [f"{place}.{key} is unknown"])
        ]
    else:
        fits = isinstance(value, (int, float) if kind is float else origin or kind)
    return [] if fits else [f"{place} is no {kind}"]


def dashboard_faults(dashboard):
    found = faults({**dashboard, "panels": []}, schema.Dashboard, "")
    for panel in dashboard["panels"]:
        plugin, place = import_module(f"grafana_foundation_sdk.models.{panel['type']}"), panel["title"]
        found += faults(panel, schema.Panel, place) + faults(panel.get("options", {}), plugin.Options, place)
        configs = [panel["fieldConfig"]["defaults"]]
        for one in (one for override in panel["fieldConfig"]["overrides"] for one in override["properties"]):
            name, _, inner = one["id"].partition(".")
            configs.append({name: {inner: one["value"]} if inner else one["value"]})
        for config in configs:
            found += faults(config, schema.FieldConfig, place)
            found += faults(config["custom"], plugin.FieldConfig, place) if "custom" in config else []
    return found
