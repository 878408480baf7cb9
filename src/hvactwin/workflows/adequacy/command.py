"""``adequacy``: the public function, and the yearly value of a home."""

from collections.abc import Mapping
from datetime import datetime
from pathlib import Path
from typing import Any

from hvactwin.core.errors import InputError
from hvactwin.runtime.progress import SILENT, Bars
from hvactwin.runtime.workers import Workers
from hvactwin.scenarios.inputs.adequacy import load_adequacy_case
from hvactwin.scenarios.inputs.plugins import check_plugins, workers_for_plugins
from hvactwin.scenarios.schema import AdequacyKeys
from hvactwin.workflows.adequacy.answer import AdequacyStudy
from hvactwin.workflows.answering import Answer, Answered, Output
from hvactwin.workflows.open_run import open_run


class Adequacy(Answered):
    """What ``adequacy`` wrote: ``risk``, ``elcc`` and ``replayed``. docs/adequacy.md describes them."""


def adequacy(
    scenario: str | Path,
    out: str | Path | None = None,
    overrides: Mapping[str, Any] | None = None,
    *,
    run: str | Path | None = None,
    overwrite: bool = False,
    cores: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> Adequacy:
    """Find how often load is lost, the fleets' firm capacity, and a home's yearly value. It needs no network.

    Args:
        scenario: A bundled scenario's name, a TOML file, or a folder that holds ``scenario.toml``.
        out: The folder to write. By default, a new one under ``adequacy/``.
        overrides: Scenario keys to change, dotted, like ``{"adequacy.hours_per_event": 4}``.
        run: The folder of a run with such homes, whose production saving is added to a home's value.
        overwrite: Replace the results in ``out``, once the new ones are complete.
        cores: How many local cores to use. By default, all.
        scheduler: The address of a Dask scheduler, which then does the parallel work.
        progress: Show progress bars on standard error.

    Returns:
        The indices with and without the fleets, their ELCC in MW, and USD for a home.

    Raises:
        InputError: The scenario is wrong or has no outage rates, or ``run`` holds no saving.
        RunError: A plug-in or a write failed.
    """
    case, saving = load_adequacy_case(scenario, overrides), _saving(Path(run)) if run else None
    check_plugins(case)
    workers = workers_for_plugins(case, Workers(cores, scheduler))

    def find() -> Answer:
        study = AdequacyStudy(case, workers, Bars() if progress else SILENT)
        found = study.answer()
        value = _value_of_a_home(case.scenario.adequacy, found.summary["elcc_mw"], study.homes, saving)
        return found._replace(summary=found.summary | value)

    return Adequacy(*Output(out, "adequacy", overwrite, ()).write(case, "adequacy", (), find))


def _saving(folder: Path) -> dict[str, Any]:
    summary = open_run(folder).summary
    if summary["status"] != "complete" or "saving" not in summary:
        raise InputError(f"--run: {folder} holds no saving. Give a finished run with comparison.without_fleets on.")
    days = (datetime.fromisoformat(summary["end"]).date() - datetime.fromisoformat(summary["start"]).date()).days
    homes, saving = summary["aggregation"]["buildings"], summary["saving"]
    interval_usd = saving["production_interval_usd"]
    return {
        "name": summary["name"],
        "days": days,
        "usd_per_home": saving["production_usd"] / homes,
        "interval_usd_per_home": interval_usd and [usd / homes for usd in interval_usd],
    }


def _value_of_a_home(keys: AdequacyKeys, elcc_mw: float | None, homes: float, saving: Any) -> dict[str, Any]:
    counted_days = saving and (keys.saving_days or saving["days"])
    assumed = keys.model_dump(exclude={"samples", "sizes", "replayed_days"}) | {
        "saving_days": counted_days,
        "run": saving,
    }
    if elcc_mw is None:
        return {"per_home": dict.fromkeys(("firm_kw", "capacity_usd", "net_usd")), "assumptions": assumed}
    firm_kw = 1000 * elcc_mw / homes if homes else 0.0
    parts_usd = {
        "capacity_usd": firm_kw * keys.capacity_usd_per_mw_day * 365 / 1000,
        "production_usd": saving["usd_per_home"] * counted_days / saving["days"] if saving else 0.0,
    }
    costs_usd = {"incentive_usd": keys.incentive_usd_per_home, "other_cost_usd": keys.other_cost_usd_per_home}
    net_usd = sum(parts_usd.values()) - sum(costs_usd.values())
    return {"per_home": {"firm_kw": firm_kw, **parts_usd, **costs_usd, "net_usd": net_usd}, "assumptions": assumed}
