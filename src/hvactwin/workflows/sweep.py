"""``sweep``: every combination of some scenario keys, as one table and one page."""

import json
import math
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from datetime import date, timedelta
from itertools import product
from pathlib import Path
from typing import Any

import pandas as pd

from hvactwin.core.errors import InputError
from hvactwin.readers.findings import Findings
from hvactwin.results.destination import output_folder, require_empty
from hvactwin.results.drafts import drafted
from hvactwin.results.folder import numbers_of, read_json, write_json
from hvactwin.results.html.comparison import write_comparison
from hvactwin.runtime.progress import SILENT, Bars
from hvactwin.runtime.workers import Workers
from hvactwin.scenarios.inputs import settings
from hvactwin.workflows.batch import BatchRun, run_batch, run_before

_MOST_MEMBERS = 100_000


def sweep(
    scenario: str | Path,
    vary: Mapping[str, Sequence[Any]],
    out: str | Path | None = None,
    overrides: Mapping[str, Any] | None = None,
    *,
    cores: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> pd.DataFrame:
    """Run each combination of some scenario keys' values, and compare the runs.

    Runs that share ``time.start`` and ``seed`` are compared in pairs, against the first value of the other keys. A
    sweep already in ``out`` is continued, and runs whose inputs or software have changed are made again.

    Args:
        scenario: A bundled scenario's name, a TOML file, or a folder that holds ``scenario.toml``.
        vary: The values to try for each dotted key, like ``{"seed": range(5)}``.
        out: The folder to write. By default, a new one under ``sweeps/``.
        overrides: Scenario keys to change, dotted, like ``{"time.days": 2}``. docs/scenario.md gives their units.
        cores: How many local cores to use. By default, all.
        scheduler: The address of a Dask scheduler, which then does the parallel work.
        progress: Show progress bars on standard error.

    Returns:
        A row for each run, with its ``status`` and every number of its summary. A run that fails does not stop the
        others. ``attrs["page"]`` is the path of the comparison, and ``attrs["warnings"]`` a list of texts.

    Raises:
        InputError: A key or a value is wrong, or ``out`` holds another sweep.
        RunError: A worker process died, or a write failed. The same call continues the sweep.
    """
    overrides = dict(overrides or {})
    members, identity = _members(scenario, vary, overrides)
    with output_folder(out, Path("sweeps") / Path(scenario).stem) as folder:
        _begin_or_continue(folder, identity)
        summaries: dict[str, dict[str, Any]] = {}
        try:
            with (Bars() if progress else SILENT).stage(f"{len(members):,} runs", len(members)) as advance:
                for member, summary in run_batch(scenario, overrides, members, folder, Workers(cores, scheduler)):
                    summaries[member.name] = summary
                    advance(1)
        except BaseException:
            # An earlier table stands until every one of its rows has been checked or made again.
            if run_before(folder) <= summaries.keys():
                _write_table(folder, members, list(vary), summaries)
            raise
        return _write_table(folder, members, list(vary), summaries)


def _begin_or_continue(folder: Path, identity: dict[str, Any]) -> None:
    path = folder / "sweep.json"
    if not path.exists():
        require_empty(folder)
        write_json(path, identity)
    elif read_json(path, "Choose another --out.") != identity:
        raise InputError(f"--out: {folder} holds a sweep of another scenario or other --set options. Choose another.")


def _write_table(
    folder: Path, members: Sequence[BatchRun], keys: list[str], summaries: Mapping[str, dict[str, Any]]
) -> pd.DataFrame:
    table = pd.DataFrame([_row(member, summaries.get(member.name, {"status": "not run"})) for member in members])
    with drafted(folder / "results.csv") as draft:
        table.to_csv(draft, index=False)
    table.attrs["warnings"] = _stale_members(summaries.values())
    periods = [_period(summaries.get(member.name, {})) for member in members]
    table.attrs["page"] = write_comparison(folder, table, keys, periods, table.attrs["warnings"])
    return table


def _period(summary: dict[str, Any]) -> tuple[str, str] | None:
    return (summary["start"][:10], summary["end"][:10]) if summary.get("status") == "complete" else None


def _stale_members(summaries: Iterable[dict[str, Any]]) -> list[str]:
    causes = Counter(", ".join(one["run_again_for"]) for one in summaries if one.get("run_again_for"))
    return [
        f"{count:,} of the members were run again, because {cause} had changed. Their earlier folders are in "
        "members/superseded."
        for cause, count in causes.items()
    ]


def _members(
    scenario: str | Path, vary: Mapping[str, Sequence[Any]], overrides: dict[str, Any]
) -> tuple[list[BatchRun], dict[str, Any]]:
    """The members, checked against the schema so that a typo stops the sweep, and the content of ``sweep.json``."""
    if not vary or any(isinstance(values, str) or not len(values) for values in vary.values()):
        raise InputError("Give a list of values to sweep: --dates, --seeds, or --vary KEY=A,B.")
    if (count := math.prod(map(len, vary.values()))) > _MOST_MEMBERS:
        raise InputError(f"The sweep has {count:,} members, and the limit is {_MOST_MEMBERS:,}. Split it.")
    plain = {
        key: [value.item() if hasattr(value, "item") else value for value in values] for key, values in vary.items()
    }
    members = {
        member.name: member
        for values in product(*plain.values())
        if (member := BatchRun(dict(zip(plain, values, strict=True))))
    }
    path, findings, first = settings.scenario_file(scenario), Findings(), next(iter(members.values())).keys
    for key, values in plain.items():
        for value in values:
            changed = {**overrides, **first, key: value}
            settings.validate(settings.read_settings(path, changed, findings), path, changed)
    if findings.problems:
        raise findings.error()
    identity = {"format": 1, "scenario_sha256": sorted(findings.hashes.values()), "overrides": overrides}
    return list(members.values()), json.loads(json.dumps(identity, default=str))


def _row(member: BatchRun, summary: dict[str, Any]) -> dict[str, Any]:
    keys = {key: value if isinstance(value, int | float) else str(value) for key, value in member.keys.items()}
    outcome = {
        "status": summary["status"],
        "error": summary.get("error"),
        "warnings": len(summary.get("warnings", ())),
    }
    return {"member": member.name} | keys | outcome | {k: v for k, v in numbers_of(summary).items() if k not in keys}


def parse_axes(vary: Sequence[str], dates: str | None, seeds: str | None) -> dict[str, list[Any]]:
    """The values of each key, from ``KEY=A,B`` texts. ``A..B`` is an inclusive range of dates or whole numbers."""
    texts = [*([f"time.start={dates}"] if dates else []), *([f"seed={seeds}"] if seeds else []), *vary]
    axes: dict[str, list[Any]] = {}
    for text in texts:
        key, equals, values = (part.strip() for part in text.partition("="))
        if not key or not equals or not values or key in axes:
            raise InputError(
                f"--vary {text}: name each key once, with its values, like aggregation.method=none,affine."
            )
        axes[key] = [value for part in values.split(",") for value in _values(key, part.strip())]
    return axes


def _values(key: str, text: str) -> list[Any]:
    ends = re.fullmatch(r"([\d-]+)\.\.([\d-]+)", text)
    first, last = (settings.parse_overrides([f"{key}={end}"])[key] for end in (ends.groups() if ends else (text, text)))
    if not ends:
        return [first]
    if isinstance(first, date) and isinstance(last, date) and 0 <= (last - first).days < _MOST_MEMBERS:
        return [first + timedelta(days=later) for later in range((last - first).days + 1)]
    if isinstance(first, int) and isinstance(last, int) and 0 <= last - first < _MOST_MEMBERS:
        return list(range(first, last + 1))
    raise InputError(f"{key}: {text} is no range. Write one like 0..9 or 2020-07-01..2020-07-10, the lower end first.")
