"""A thin interface to HiGHS, for models that are built from arrays or solved many times."""

from collections.abc import Callable

import highspy
import numpy as np
from highspy import Highs
from numpy.typing import ArrayLike
from scipy import sparse

from hvactwin.core import fallbacks
from hvactwin.core.arrays import Floats, Ints
from hvactwin.core.interrupts import interruptible

# A smaller model is done before Ctrl-C could matter.
_COLUMNS_SOLVED_AT_ONCE = 2000


def load(
    cost: Floats,
    bounds: tuple[Floats, Floats],
    matrix: sparse.csr_array | Floats,
    row_bounds: tuple[Floats, Floats],
    **options: str | float,
) -> Highs:
    """A silent solver that holds ``min cost @ x`` with ``x`` and ``matrix @ x`` within their bounds."""
    highs = Highs()  # type: ignore[no-untyped-call]
    for name, value in ({"output_flag": False, "threads": 1} | options).items():
        highs.setOptionValue(name, value)
    add_columns(highs, *bounds, cost)
    add_rows(highs, matrix, *row_bounds)
    return highs


def copy_of(highs: Highs, **options: str | float) -> Highs:
    """The same model in a solver of its own."""
    copy = load(np.zeros(0), (np.zeros(0), np.zeros(0)), np.zeros((0, 0)), (np.zeros(0), np.zeros(0)), **options)
    copy.passModel(highs.getLp())
    return copy


def add_rows(highs: Highs, matrix: sparse.csr_array | Floats, lower: Floats, upper: Floats) -> None:
    rows = sparse.csr_array(matrix)
    highs.addRows(
        len(lower),
        np.asarray(lower, float),
        np.asarray(upper, float),
        rows.nnz,
        rows.indptr[:-1],
        rows.indices,
        rows.data,
    )


def add_columns(highs: Highs, lower: ArrayLike, upper: Floats, cost: ArrayLike = 0.0) -> Ints:
    """New variables, as many as ``upper`` is long. Returns their columns."""
    columns = highs.getNumCol() + np.arange(len(upper), dtype=np.int32)
    highs.addVars(len(upper), np.full(len(upper), lower, float), np.asarray(upper, float))
    highs.changeColsCost(len(upper), columns, np.full(len(upper), cost, float))
    return columns


def summing(columns: Ints, weights: float | Floats, width: int) -> sparse.csr_array:
    """A matrix with a row for each row of ``columns``, which adds those up with these weights."""
    starts = np.arange(len(columns) + 1) * columns.shape[1]
    values = np.broadcast_to(weights, columns.shape).astype(float)
    return sparse.csr_array((values.ravel(), columns.ravel(), starts), (len(columns), width))


def solve(highs: Highs, searches: bool = False) -> Floats | None:
    """The optimum, or None if the solver did not reach one. Set ``searches`` for a MILP, so that Ctrl-C works."""

    def run() -> None:
        if highs.run() == highspy.HighsStatus.kError:
            # Another library may have started HiGHS's shared threads with another count.
            Highs.resetGlobalScheduler(True)
            highs.run()

    if highs.getNumCol() < _COLUMNS_SOLVED_AT_ONCE and not searches:
        run()
    else:
        interruptible(run, cancel=lambda: highs.setOptionValue("time_limit", 0.0))
    if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        return None
    return np.array(highs.getSolution().col_value)


def incumbent(highs: Highs) -> Floats | None:
    """The best solution of a search that may have been stopped."""
    found = highs.getInfo().primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
    return np.array(highs.getSolution().col_value) if found else None


def solve_patiently(highs: Highs) -> Floats | None:
    """Solve, and if that fails try once more at a looser tolerance, which the results then show.

    Once a model's earlier steps are fixed, a plan that was exactly at a limit can break it by rounding alone.
    """
    solution = solve(highs)
    if solution is None:
        highs.clearSolver()
        highs.setOptionValue("presolve", "off")
        highs.setOptionValue("primal_feasibility_tolerance", 1e-6)
        solution = solve(highs)
        if solution is not None:
            fallbacks.note("relaxed", "An LP was solved only at a looser feasibility tolerance: 1e-6 in place of 1e-7.")
    return solution


class Builder:
    """Collects a model in blocks. Each block is named by an array of indices, shaped as its caller likes."""

    def __init__(self) -> None:
        self._columns: list[Floats] = [np.zeros((3, 0))]
        self._rows: list[Floats] = [np.zeros((2, 0))]
        self._entries: list[Floats] = [np.zeros((3, 0))]

    @staticmethod
    def _append(blocks: list[Floats], *parts: ArrayLike) -> Ints:
        block = np.array(np.broadcast_arrays(*parts), dtype=float)
        first = sum(earlier.shape[1] for earlier in blocks)
        blocks.append(block.reshape(len(parts), -1))
        return first + np.arange(block[0].size, dtype=np.int32).reshape(block.shape[1:])

    def columns(self, lower: ArrayLike, upper: ArrayLike, cost: ArrayLike = 0.0) -> Ints:
        return self._append(self._columns, lower, upper, cost)

    def rows(self, lower: ArrayLike, upper: ArrayLike) -> Ints:
        return self._append(self._rows, lower, upper)

    def put(self, rows: Ints, columns: Ints, values: ArrayLike) -> None:
        """Add entries; the three arguments broadcast together."""
        self._entries.append(np.array(np.broadcast_arrays(rows, columns, values), dtype=float).reshape(3, -1))

    def put_matrix(self, rows: Ints, columns: Ints, matrix: sparse.csr_array | Floats) -> None:
        entries = sparse.coo_array(matrix)
        self.put(rows[entries.row], columns[entries.col], entries.data)

    def arrays(self) -> tuple[Floats, tuple[Floats, Floats], sparse.csr_array, tuple[Floats, Floats]]:
        """The arguments of ``load``."""
        lower, upper, cost = np.hstack(self._columns)
        row_lower, row_upper = np.hstack(self._rows)
        rows, columns, values = np.hstack(self._entries)
        matrix = sparse.csr_array((values, (rows.astype(int), columns.astype(int))), (len(row_lower), len(cost)))
        matrix.eliminate_zeros()
        return cost, (lower, upper), matrix, (row_lower, row_upper)


def set_bounds(highs: Highs, columns: Ints, lower: ArrayLike, upper: ArrayLike) -> None:
    _set(highs.changeColsBounds, columns, lower, upper)


def set_row_bounds(highs: Highs, rows: Ints, lower: ArrayLike, upper: ArrayLike) -> None:
    _set(highs.changeRowsBounds, rows, lower, upper)  # type: ignore[attr-defined]


def set_costs(highs: Highs, columns: Ints, costs: ArrayLike) -> None:
    _set(highs.changeColsCost, columns, costs)


def set_whole(highs: Highs, columns: Ints) -> None:
    kinds = np.full(columns.size, highspy.HighsVarType.kInteger, dtype=np.uint8)
    highs.changeColsIntegrality(columns.size, columns.ravel().astype(np.int32), kinds)


def _set(change: Callable[..., object], indices: Ints, *values: ArrayLike) -> None:
    flat = (np.broadcast_to(part, np.shape(indices)).astype(float).ravel() for part in values)
    change(np.size(indices), np.ravel(indices).astype(np.int32), *flat)
