"""Rechecks a run folder against the rules in ``docs/run-folder.md``.

It reads only the folder's files and shares no code with the models, so that it cannot share their faults.
"""

from pathlib import Path

from hvactwin.results.audit.breaches import Breaches
from hvactwin.results.audit.buildings import check_buildings
from hvactwin.results.audit.costs import Recount
from hvactwin.results.audit.files import RunFiles, Unreadable, read_blocks, read_run
from hvactwin.results.audit.network import PowerFlow
from hvactwin.results.audit.rules import (
    UnitHistory,
    check_balance,
    check_inputs,
    check_reserve,
    check_slack,
    check_totals,
    read_actuals_mw,
)


def audit_run(folder: Path) -> list[str]:
    """The problems found, each naming its rule, thing and first time; empty when the run passes.

    Of an incomplete run, the steps that its summary counts are checked.
    """
    breaches = Breaches()
    try:
        run = read_run(folder)
        if run is not None:
            check_run(run, breaches)
    except Unreadable as error:
        breaches.add("files", str(error))
    return breaches.problems()


def check_run(run: RunFiles, breaches: Breaches) -> None:
    units, network, ledger = UnitHistory(run), PowerFlow(run), Recount(run)
    actuals_mw = read_actuals_mw(run)
    for block in read_blocks(run):
        check_inputs(block, actuals_mw, breaches)
        check_totals(block, breaches)
        check_balance(block, breaches)
        check_slack(block, breaches)
        check_reserve(block, breaches)
        units.check(block, breaches)
        network.check(block, breaches)
        ledger.enter(block)
    ledger.check(breaches)
    check_buildings(run, breaches)
