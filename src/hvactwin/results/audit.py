"""Rechecks a run folder against the rules in ``docs/run-folder.md``.

It reads only the folder's files and shares no code with the models, so that it cannot share their faults.
"""

from pathlib import Path

from hvactwin.results.audit_buildings import check_buildings
from hvactwin.results.audit_costs import Ledger
from hvactwin.results.audit_files import Run, Unreadable, read_blocks, read_run
from hvactwin.results.audit_findings import Findings
from hvactwin.results.audit_network import Network
from hvactwin.results.audit_rules import (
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
    findings = Findings()
    try:
        run = read_run(folder)
        if run is not None:
            check_run(run, findings)
    except Unreadable as error:
        findings.add("files", str(error))
    return findings.problems()


def check_run(run: Run, findings: Findings) -> None:
    units, network, ledger = UnitHistory(run), Network(run), Ledger(run)
    actuals_mw = read_actuals_mw(run)
    for block in read_blocks(run):
        check_inputs(block, actuals_mw, findings)
        check_totals(block, findings)
        check_balance(block, findings)
        check_slack(block, findings)
        check_reserve(block, findings)
        units.check(block, findings)
        network.check(block, findings)
        ledger.enter(block)
    ledger.check(findings)
    check_buildings(run, findings)
