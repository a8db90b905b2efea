import pytest
from support import assert_valid_design, case_problem, cases

import sparsebeam as sb


@pytest.mark.parametrize("row", cases("min_power"))
def test_reference_cases(row):
    problem = case_problem(row)
    solution = sb.min_power(problem, row["links"])
    if row["power_mw"] is None:
        assert solution.status == "infeasible"
        assert solution.beamformers is None
    else:
        assert solution.status == "optimal"
        assert solution.power_mw == pytest.approx(row["power_mw"], rel=1e-5)
        assert_valid_design(problem, solution)
