"""``scenario.toml`` and its overrides, as a validated ``Scenario`` with absolute paths."""

import re
import tomllib
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from copy import deepcopy
from dataclasses import fields
from pathlib import Path
from typing import Any, TypeVar, get_args, get_type_hints

import numpy as np
from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from hvactwin.core import files
from hvactwin.core.errors import InputError
from hvactwin.core.files import FORMAT
from hvactwin.readers import limits
from hvactwin.readers.findings import Findings, quoted, suggestion
from hvactwin.readers.series.description import Description
from hvactwin.readers.tabular.files import decode, read_bytes
from hvactwin.scenarios.migration import migrated, rules_of
from hvactwin.scenarios.schema import OWN_RESERVE, PAPER_RULES, Scenario

Model = TypeVar("Model", bound=BaseModel)

BUNDLED = Path(__file__).parents[1] / "bundled"
PATH_KEYS = re.compile(
    r"weather\.(file|errors)|(wind|solar|rooftop|hydro|load)\.(file|actual_file)|grid\.(case|commitment)"
    r"|fleets\.[^.]+(\.weather)?\.file|operating_reserve\.file|twin\.true_file|other_use\.file"
)
OF_ONE_FILE = (
    *(one.name for one in fields(Description)[2:] if one.name != "timezone"),
    *("keep_outliers", "latitude_deg", "longitude_deg", "includes_fleets"),
)
# Setting the first key drops the file's values for the others, which described what it replaces.
DISPLACED = {
    "format": ("rules",),
    r"fleets\.[^.]+\.file": ("preset", "buildings", "count", "seed", "heterogeneity"),
    r"fleets\.[^.]+\.preset": ("file", "count", "heterogeneity"),
    r"(wind|solar|rooftop|hydro)\.bus": ("buses",),
    r"(wind|solar|rooftop|hydro)\.buses": ("bus",),
    r"(wind|solar|rooftop|hydro)\.(file|scale)": ("capacity_mw",),
    r"(weather|wind|solar|rooftop|hydro|load|fleets\.[^.]+\.weather)\.file": OF_ONE_FILE,
    r"(wind|solar|rooftop|hydro|load)\.actual_file": ("actuals",),
}


def bundled_names() -> list[str]:
    return sorted(path.stem for path in BUNDLED.glob("*.toml"))


def bundled_grids() -> list[str]:
    return sorted(path.name for path in (BUNDLED / "grids").iterdir())


def scenario_file(source: str | Path) -> Path:
    """The path of a scenario's TOML file. A bundled name wins: write ``./houses`` for a folder of that name."""
    if isinstance(source, str) and source in bundled_names():
        return BUNDLED / f"{source}.toml"
    with suppress(OSError, ValueError, RuntimeError):
        path = Path(source).expanduser()
        path = path / files.SCENARIO if path.is_dir() else path
        if path.exists() or path.suffix == ".toml":
            return path.absolute()
    raise InputError(f"{source}: no such file or bundled scenario. {suggestion(str(source), bundled_names())}")


def parse_overrides(assignments: list[str]) -> dict[str, Any]:
    """Parse ``key=value`` texts, where a value is TOML or else plain text."""
    overrides = {}
    for assignment in assignments:
        name, equals, text = (part.strip() for part in assignment.partition("="))
        if not name or not equals:
            raise InputError(f"--set {quoted(name)}: write key=value, such as time.days=2.")
        try:
            overrides[name] = tomllib.loads(f"value = {text}")["value"]
        except (ValueError, RecursionError):
            overrides[name] = text
        if "#" in text and text[0] not in "\"'[{":  # not a TOML comment
            overrides[name] = text
    return overrides


def read_settings(path: Path, overrides: Mapping[str, Any], findings: Findings) -> dict[str, Any]:
    """The file's keys with the overrides laid over them, in today's format. An override of None removes its key."""
    written = _parse_toml(path, findings)
    version = written.get("format")
    if isinstance(version, int) and version > FORMAT:
        raise InputError(f"{path}: format {version} is newer than this hvactwin reads ({FORMAT}). Upgrade hvactwin.")
    settings: dict[str, Any] = _anchored(written, "", path.parent)
    for name in overrides:
        section = name.rpartition(".")[0]
        for pattern, others in DISPLACED.items():
            if re.fullmatch(pattern, name) and overrides[name] is not None:
                for other in others:
                    _assign(settings, f"{section}.{other}".lstrip("."), None)
    if "rules" in overrides:
        drop_what_the_rules_say(settings, rules_of(written))
    for name, value in overrides.items():
        plain = value.tolist() if isinstance(value, np.generic | np.ndarray) else deepcopy(value)
        _assign(settings, name, _anchored(plain, name, Path.cwd()))
    if not settings.get("name"):
        settings["name"] = path.resolve().parent.name if path.stem == "scenario" else path.stem
    return migrated(settings, path.parent, overrides)


def drop_what_the_rules_say(settings: dict[str, Any], rules: object) -> None:
    """Remove the keys that equal the defaults of ``rules``, so that a change of the rules takes effect."""
    for section, papers in PAPER_RULES.items():
        hint, keys = get_type_hints(Scenario)[section], settings.get(section)
        model = (*get_args(hint), hint)[0]  # an optional section is a union with None
        for name in papers.keys() & keys.keys() if isinstance(keys, dict) else ():
            # Beside a reserve rule of the user's own, ``from_errors`` is off by default, so its key must stay.
            is_choice = name == "from_errors" and any(map(settings[section].get, OWN_RESERVE))
            default = papers[name] if rules == "paper" else model.model_fields[name].default
            if settings[section][name] == default and not is_choice:
                del settings[section][name]


def _parse_toml(path: Path, findings: Findings) -> dict[str, Any]:
    text, assumed = decode(path, read_bytes(path, findings, limits.SCENARIO_BYTES))
    if assumed:
        findings.warn("assumed", f"{path}: what is not UTF-8 was read as Windows-1252. Save it as UTF-8.")
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        hint = "Put text in straight quotes, and write paths with /" if re.search("[\\\\“”]", text) else "Correct it"
        raise InputError(f"{path}: not valid TOML: {error}. {hint}.") from None


def _anchored(value: Any, name: str, folder: Path) -> Any:
    """The value of the key ``name``, with the paths in it made absolute."""
    if isinstance(value, Mapping) and name.count(".") < 3:
        return {key: _anchored(item, f"{name}.{key}".lstrip("."), folder) for key, item in value.items()}
    if not PATH_KEYS.fullmatch(name) or not isinstance(value, str | Path):
        return value
    if name == "grid.case" and value in bundled_grids():
        return value
    with suppress(RuntimeError, ValueError):
        value = Path(value).expanduser()
    return str(folder / str(value).replace("\\", "/"))


def _assign(settings: dict[str, Any], name: str, value: Any) -> None:
    *sections, last = name.split(".")
    for section in sections:
        if section not in settings and value is None:
            return
        settings = settings.setdefault(section, {})
        if not isinstance(settings, dict):
            raise InputError(f"{name}: {section} is a value, not a section. Correct the key.")
    if value is None:
        settings.pop(last, None)
    else:
        settings[last] = value


def validate(settings: dict[str, Any], path: Path, overridden: Collection[str]) -> Scenario:
    return _validated(Scenario, settings, path, overridden)


def keys_from(model: type[Model], overrides: Mapping[str, Any]) -> Model:
    """Validate dotted keys against a model, for a command that takes no scenario."""
    settings: dict[str, Any] = {}
    for name, value in overrides.items():
        _assign(settings, name, deepcopy(value))
    return _validated(model, settings, None, overrides)


def _validated(model: type[Model], settings: dict[str, Any], path: Path | None, overridden: Collection[str]) -> Model:
    try:
        return model.model_validate(settings)
    except ValidationError as error:
        # Pydantic's own text would repeat every value, and one may be a secret.
        details = error.errors()
    problems = []
    for detail in details:
        # Where a key takes a number or a table, pydantic reports on both and names them in the place.
        if str(detail["loc"][-1]).startswith("dict["):
            continue
        place = [str(part) for part in detail["loc"] if not re.search(r"\[|^constrained-|^str$", str(part))]
        from_override = not path or any(f"{name}.".startswith(".".join(place) + ".") for name in overridden)
        problems.append(f"{'override' if from_override else f'{path}, key'} {_explain(model, detail, place)}")
    raise InputError(*problems)


def _explain(model: type[BaseModel], detail: ErrorDetails, place: list[str]) -> str:
    name = ".".join(place)
    if detail["type"] == "extra_forbidden":
        if place[0] == "influx" and place[-1] in ("token", "password", "user", "username"):
            return f"{name}: credentials are read from INFLUX_TOKEN only. Remove the key."
        return f"{name}: unknown. {_nearest_key(model, place)}"
    if detail["type"] == "missing" and place[-1] == "timezone":
        return (
            f"{name}: missing. It sets when a day begins, the homes' schedules, and the clock of files that state "
            "none. Give the homes' zone, like America/New_York."
        )
    if detail["type"] == "missing":
        return f"{name}: missing. Add it."
    if detail["type"] == "value_error":
        return f"{name}: {detail['msg'].removeprefix('Value error, ')}"
    if detail["type"] in ("model_type", "dict_type"):
        return f"{name}: is a section. Give its keys under [{name}]."
    if detail["type"].startswith("datetime"):
        return f"{name}: {quoted(str(detail['input']))} is no time. Write it like 2020-07-15T16:00:00."
    if detail["type"].startswith("date"):
        return f"{name}: {quoted(str(detail['input']))} is no date from 1902 to 2197. Write it like 2020-07-15."
    value = detail["input"]
    found = f"the text {quoted(value)}" if isinstance(value, str) else str(value)[:40]
    return f"{name}: {detail['msg'].replace('Input should', 'should')}, not {found}."


def _nearest_key(model: type[BaseModel], place: list[str]) -> str:
    keys = list(keys_of(model))
    section = [*place[:1], "NAME", *place[2:-1]] if len(place) > 2 and place[1] != "actuals" else place[:-1]
    # The entries of a list share their keys.
    if place[1:2] == ["outages"] or place[0] == "events":
        section = place[:-2]
    siblings = [key[-1] for key in keys if list(key[:-1]) == section]
    hint = suggestion(place[-1], siblings)
    elsewhere = [".".join(key) for key in keys if key[-1] == place[-1]]
    return f"Did you mean {' or '.join(elsewhere)}?" if elsewhere else hint


def keys_of(model: type[BaseModel], prefix: tuple[str, ...] = ()) -> Iterator[tuple[str, ...]]:
    for name, field in model.model_fields.items():
        yield (*prefix, name)
        named = ("NAME",) if getattr(field.annotation, "__origin__", None) is dict else ()
        for kind in (field.annotation, *get_args(field.annotation)):
            if isinstance(kind, type) and not get_args(kind) and issubclass(kind, BaseModel):
                yield from keys_of(kind, (*prefix, name, *named))
