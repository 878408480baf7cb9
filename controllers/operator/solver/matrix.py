"""The cvxpy model as arrays, so that HiGHS can be given its rows a few at a time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import cvxpy as cp
import numpy as np
from cvxpy import Constraint, Variable
from scipy import sparse

from hvactwin.controllers.operator.components.base import Injection
from hvactwin.controllers.operator.day_ahead.commitment import Commitment
from hvactwin.core.arrays import Floats, Ints


@dataclass(frozen=True)
class Matrix:
    """``min cost @ x + offset`` with ``x`` within ``bounds`` and ``rows @ x`` within ``row_bounds``."""

    model: Commitment
    cost: Floats
    offset: float
    bounds: tuple[Floats, Floats]
    rows: sparse.csr_array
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

    def columns(self, variable: Variable) -> Ints:
        """The column of each entry of a variable, in its shape."""
        first = self.first_column[variable.id]
        return np.arange(first, first + variable.size, dtype=np.int32).reshape(variable.shape, order="F")

    def constraint_rows(self, constraint: Constraint) -> Ints:
        return self.first_row[constraint.id] + np.arange(constraint.size)

    def family_rows(self, *names: str) -> Ints:
        found = [self.constraint_rows(constraint) for name in names for constraint in self.model.families.get(name, [])]
        return np.concatenate([np.zeros(0, dtype=int), *found])

    def injected(
        self, injections: Sequence[Injection], to_places: Callable[[Injection], sparse.csr_array]
    ) -> sparse.csr_array:
        """The matrix that gives the MW injected in each row of all cases at each place, the place running fastest.

        ``to_places`` gives, assets by places, the MW that a unit of an injection's variable puts in.
        """
        parts = []
        for one in injections:
            part = sparse.coo_array(sparse.kron(one.to_cases, to_places(one).T, format="coo"))
            entries = part.data, (part.row, self.columns(one.variable).ravel()[part.col])
            parts.append(sparse.csr_array(entries, (part.shape[0], len(self.cost))))
        return sum(parts[1:], parts[0])

    def assign(self, solution: Floats) -> None:
        """Give the model's variables their values, so that its expressions can be read."""
        for variable in self.model.variables():
            variable.save_value(solution[self.columns(variable)])
