"""Our own search for a commitment: which relaxation it uses, where it starts, and when the offers are refined."""

from collections.abc import Mapping

from hvactwin.controllers.operator.components.thermal.day_ahead import FuelBurntInPieces
from hvactwin.controllers.operator.day_ahead.commitment import Commitment
from hvactwin.controllers.operator.solver import hull_cuts
from hvactwin.controllers.operator.solver.benders import Master
from hvactwin.controllers.operator.solver.branch_and_cut import BranchAndCut
from hvactwin.controllers.operator.solver.column_generation import refine_offers
from hvactwin.controllers.operator.solver.highs_search import close_gap_by_highs
from hvactwin.controllers.operator.solver.matrix import Matrix
from hvactwin.controllers.operator.solver.relaxation import Relaxation
from hvactwin.controllers.operator.solver.watching import Watch
from hvactwin.core.bidding import Refinable, replace_offer
from hvactwin.core.market import relative_gap

_SKETCH_GAP = 0.005
# The shares of the gap for the Benders cuts' error and for the master's search. The rest is for the ramps.
_CUT_SHARE, _MASTER_SHARE = 0.05, 0.7
_CUT_ACCURACY = 1e-6, 3e-4
# After ``_MOST_NODES`` on the master, HiGHS's own search closes the gap sooner. It takes the whole model if that has
# at most ``_SMALL_MODEL`` variables, and otherwise the master first.
_MOST_NODES, _SMALL_MODEL = 150, 30_000
# With few units, HiGHS takes over after so many nodes: only where a fraction of a unit would meet a firm reserve.
_MOST_NODES_OF_FEW_UNITS = 500


def new_search(model: Commitment, deadline_s: float, watch: Watch | None = None) -> BranchAndCut[Relaxation]:
    relaxation = Relaxation(Matrix.compile(model), deadline_s)
    if hull_cuts.can_cut(relaxation.matrix):
        relaxation.separators.append(hull_cuts.HullCuts(relaxation).add_broken)
    return BranchAndCut(relaxation, watch)


def searched(
    model: Commitment, refinable: Mapping[int, Refinable], gap: float, deadline_s: float, watch: Watch, proves: bool
) -> BranchAndCut[Relaxation]:
    """Run the search, which ends with a plan if one exists. It closes the gap only if ``proves`` is set."""
    if decomposes := isinstance(model.units, FuelBurntInPieces):
        search = _started_by_decomposition(model, refinable, gap, deadline_s, watch)
    else:
        search = new_search(model, deadline_s, watch)
        with search.stoppable():
            _start(search, refinable, gap)
    with search.stoppable():
        if not proves:
            search.finish()
        else:
            if not decomposes:
                search.close_gap(gap, _MOST_NODES_OF_FEW_UNITS)
            close_gap_by_highs(search, gap)
    return search


def _try_the_preferred(search: BranchAndCut[Relaxation]) -> None:
    """Try the preferred commitment, if there is one. Units that are held at midnight keep their state."""
    if (on := search.relaxation.matrix.model.cases.preferred_on) is not None:
        search.complete(on.clip(*search.relaxation.on_bounds))


def _start(search: BranchAndCut[Relaxation], refinable: Mapping[int, Refinable], gap: float) -> None:
    """Find a first plan, and refine the offers at its commitment.

    Many units have a nearly integral relaxation. Few do not, but are quickly committed on the fleets' sketches.
    """
    model = search.relaxation.matrix.model
    offers = model.cases.offers
    _try_the_preferred(search)
    sketch_helps = any(offer.sketch and (search.best is None or offer.sketch_encloses) for offer in offers)
    if sketch_helps and len(model.system.grid.generators) <= hull_cuts.MOST_UNITS:
        sketched = model.with_offers([offer.sketch or offer for offer in offers])
        rough = new_search(sketched, search.relaxation.deadline_s, search.watch)
        rough.task = "committing with simplified fleets"
        with rough.stoppable():
            rough.close_gap(_SKETCH_GAP)
        if all(offer.sketch_encloses or not offer.sketch for offer in offers):
            search.bound_usd = rough.bound_usd
        if rough.best is not None:
            search.complete(rough.commitment)
    if search.best is None:
        search.dive()
    if search.best is None and refinable:
        # The dive led nowhere. Refinement needs a commitment, and any will do.
        search.close_gap(1.0)
    if search.best is not None and refinable:
        refine_offers(search, refinable, gap)


def _started_by_decomposition(
    model: Commitment, refinable: Mapping[int, Refinable], gap: float, deadline_s: float, watch: Watch
) -> BranchAndCut[Relaxation]:
    """A search of the whole model, started with the Benders master's bound and commitment, which mostly suffice."""
    matrix, (finest, coarsest) = Matrix.compile(model), _CUT_ACCURACY
    master = BranchAndCut[Relaxation](Master(matrix, deadline_s, min(max(_CUT_SHARE * gap, finest), coarsest)), watch)
    _try_the_preferred(master)
    with master.stoppable():
        if refinable and master.best is None:
            master.close_gap(1.0)
        if refinable and master.best is not None:
            refine_offers(master, refinable, gap)
        master.close_gap(_MASTER_SHARE * gap, _MOST_NODES)
    whole = BranchAndCut(Relaxation(matrix, deadline_s), watch)
    for index, fleet in refinable.items():
        place = whole.relaxation.fleet_place(index)
        replace_offer(whole.relaxation.highs, *place, model.cases.offers[index], fleet.offer)
    if master.best is None:
        return whole
    whole.complete(master.commitment)
    # The gap that is left once the ramps' cost is taken off.
    left = gap - relative_gap(whole.best_usd, master.best_usd) if whole.best is not None else 0.0
    is_open = relative_gap(whole.best_usd, master.bound_usd) > gap
    if is_open and left > _CUT_SHARE * gap and len(matrix.cost) > _SMALL_MODEL:
        with master.stoppable():
            close_gap_by_highs(master, left)
        whole.complete(master.commitment)
    whole.bound_usd, whole.timed_out = master.bound_usd, master.timed_out
    return whole
