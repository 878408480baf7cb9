"""The cvxpy model as arrays, so that HiGHS can be given its rows a few at a time."""

from dataclasses import dataclass
from typing import Any, Self

import cvxpy as cp
import numpy as np
from scipy import sparse

from hvactwin.controllers.operator.model import Commitment
from hvactwin.core.arrays import Floats, Ints


@dataclass(frozen=True)
class Matrix:
    """``min cost @ x + offset`` with ``x`` within ``bounds`` and ``rows @ x`` within ``row_bounds``."""

    model: Commitment
    cost: Floats
    offset: float
    bounds: tuple[Floats, Floats]
    rows: Any
    row_bounds: tuple[Floats, Floats]
    first_column: dict[int, int]
    first_row: dict[int, int]

    @classmethod
    def compile(cls, model: Commitment) -> Self:
        problem = cp.Problem(cp.Minimize(sum(model.costs_usd.values())), model.constraints())
        data = problem.get_problem_data(cp.HIGHS, canon_backend=cp.SCIPY_CANON_BACKEND)[0]
        program = data["param_prob"]
        starts = np.cumsum([0] + [constraint.size for constraint in program.constraints])
        first_row = {constraint.id: int(start) for constraint, start in zip(program.constraints, starts, strict=False)}
        lower = np.where(np.arange(len(data["b"])) < data["dims"].zero, data["b"], -np.inf)
        rows = sparse.csr_array(data["A"])
        rows.eliminate_zeros()
        offset = float(program.apply_parameters()[1])
        bounds = data["lower_bounds"], data["upper_bounds"]
        return cls(model, data["c"], offset, bounds, rows, (lower, data["b"]), program.var_id_to_col, first_row)

    def columns(self, variable: Any) -> Ints:
        """The column of each entry of a variable, in its shape."""
        first = self.first_column[variable.id]
        return np.arange(first, first + variable.size, dtype=np.int32).reshape(variable.shape, order="F")

    def constraint_rows(self, constraint: Any) -> Ints:
        return self.first_row[constraint.id] + np.arange(constraint.size)

    def family_rows(self, *names: str) -> Ints:
        found = [self.constraint_rows(constraint) for name in names for constraint in self.model.families[name]]
        return np.concatenate([np.zeros(0, dtype=int), *found])

    def injections(self) -> tuple[Any, Floats]:
        """Bus injections as ``matrix @ x + constant``; the matrix has a row for each case and bus, bus fastest."""
        terms, constant_mw = self.model.injections()
        matrix = sparse.csr_array((constant_mw.size, len(self.cost)))
        for left, variable, right in terms:
            part = sparse.kron(left, sparse.csr_array(right.T), format="coo")
            matrix += sparse.csr_array((part.data, (part.row, self.columns(variable).ravel()[part.col])), matrix.shape)
        return matrix, constant_mw

    def assign(self, solution: Floats) -> None:
        """Give the model's variables their values, so that its expressions can be read."""
        for variable in self.model.variables():
            variable.save_value(solution[self.columns(variable)])
