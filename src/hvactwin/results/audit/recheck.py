"""Rechecks a run folder against the rules in ``docs/run-folder.md``.

It reads only the folder's files and shares no code with the models, so that it cannot share their faults.
"""

from pathlib import Path

from hvactwin.results.audit.breaches import Breaches
from hvactwin.results.audit.buildings import check_buildings
from hvactwin.results.audit.costs import Recount
from hvactwin.results.audit.files import RunFiles, Unreadable, read_blocks, read_run
from hvactwin.results.audit.network import PowerFlow
from hvactwin.results.audit.operating_reserve import OperatingReserve
from hvactwin.results.audit.operation import Operation
from hvactwin.results.audit.rules import (
    UnitHistory,
    check_balance,
    check_reserve,
    check_slack,
    check_totals,
)
from hvactwin.results.audit.saving import check_saving
from hvactwin.results.audit.supply import Supply


def audit_run(folder: Path) -> list[str]:
    """The problems found, each naming its rule, thing and first time; empty when the run passes.

    An incomplete run is checked up to the last step that its summary counts.
    """
    breaches = Breaches()
    try:
        run = read_run(folder)
        if run is not None:
            recount = check_run(run, breaches)
            if "per_home" in run.summary:
                check_saving(recount, _without_fleets(run, breaches), breaches)
    except Unreadable as error:
        breaches.add("files", str(error))
    return breaches.problems()


def _without_fleets(run: RunFiles, breaches: Breaches) -> Recount | None:
    if "saving" not in run.summary:
        return None
    other = Breaches()
    try:
        without = read_run(run.folder / "without-fleets")
        if without is None:
            raise Unreadable("it holds no step")
        recount = check_run(without, other)
    except Unreadable as error:
        raise Unreadable(f"without-fleets/: {error}") from None
    for problem in other.problems():
        breaches.add("without-fleets/", problem)
    return recount


def check_run(run: RunFiles, breaches: Breaches) -> Recount:
    operation = (Operation(run), OperatingReserve(run)) if run.has_production_costs else ()
    units, network, recount = UnitHistory(run), PowerFlow(run), Recount(run)
    supply = Supply(run)
    for block in read_blocks(run):
        supply.check(block, breaches)
        check_totals(block, breaches)
        check_balance(block, breaches)
        check_slack(block, breaches)
        check_reserve(block, breaches)
        units.check(block, breaches)
        network.check(block, breaches)
        for rules in operation:
            rules.check(block, breaches)
        recount.enter(block)
    recount.check(breaches)
    check_buildings(run, breaches)
    return recount
