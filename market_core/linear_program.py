"""Linear and integer programs, by HiGHS. SciPy's copy of it can print on standard output, which would spoil JSON."""

from typing import Any, NamedTuple

import numpy as np

from market_core.arrays import Floats


class Optimum(NamedTuple):
    amounts: Floats
    row_prices: Floats  # what one more of each row's bound would gain. An integer program has none
    is_proven: bool  # or else it is the best that the search found


class LinearProgram(NamedTuple):
    """Maximise worths·x, where 0 ≤ x ≤ most, and usesᵀ·x ≤ ceilings."""

    worths: Floats
    most: Floats
    uses: Any  # a sparse array, with a row for each variable
    ceilings: Floats

    def optimum(self) -> Optimum | None:
        return self._solve(False, {})

    def whole_optimum(self, most_nodes: int) -> Optimum | None:
        """The search is bounded by its nodes and not by the clock, so that it always gives the same answer."""
        return self._solve(True, {"mip_max_nodes": most_nodes, "mip_rel_gap": 0.0, "mip_feasibility_tolerance": 1e-9})

    def _solve(self, whole: bool, options: dict[str, Any]) -> Optimum | None:
        import highspy  # few commands need it

        solver, uses, count = highspy.Highs(), self.uses.tocsr(), len(self.worths)
        for name, value in {"output_flag": False, **options}.items():
            solver.setOptionValue(name, value)
        sizes = count, len(self.ceilings), uses.nnz
        form = int(highspy.MatrixFormat.kColwise), int(highspy.ObjSense.kMaximize), 0.0
        bounds = np.zeros(count), self.most, np.full(len(self.ceilings), -np.inf), self.ceilings
        cells = uses.indptr.astype(np.int32), uses.indices.astype(np.int32), uses.data
        solver.passModel(*sizes, *form, self.worths, *bounds, *cells, np.full(count, whole, dtype=np.int32))
        solver.run()
        is_proven = solver.getModelStatus() == highspy.HighsModelStatus.kOptimal
        is_feasible = solver.getInfo().primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
        if not (is_proven or (whole and is_feasible)):
            return None
        solution = solver.getSolution()
        amounts = np.array(solution.col_value, dtype=np.float64).clip(min=0.0)
        return Optimum(np.round(amounts) if whole else amounts, np.array(solution.row_dual), is_proven)
