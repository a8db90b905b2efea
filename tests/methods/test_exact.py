import pytest
from support import assert_valid_design, case_problem, cases

import sparsebeam as sb


@pytest.mark.parametrize("method", ["exact", "auto"])
@pytest.mark.parametrize("row", cases("optimum") + cases("limited"))
def test_reference_optima(row, method):
    problem = case_problem(row)
    solution = sb.solve(problem, method)
    if row["objective"] is None:
        assert solution.status == "infeasible"
        assert "bs_max_load" in solution.reason
        return
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(row["objective"], rel=1e-5)
    assert solution.num_links == row.get("num_links", solution.num_links)
    assert_valid_design(problem, solution)
