"""The paper's programs in CVXPY, solved by Clarabel. Needs the `conic` extra.

They share no numerical code with the kernels, so each can check the other.
"""

from sparsebeam.errors import MissingExtraError

try:
    import clarabel  # noqa: F401
    import cvxpy  # noqa: F401
except ImportError as error:
    raise MissingExtraError("sparsebeam.conic", "conic") from error

from sparsebeam.conic.program import ConicResult
from sparsebeam.conic.sdp import min_power_sdp, project_sdp
from sparsebeam.conic.socp import min_power_socp

__all__ = ["ConicResult", "min_power_sdp", "min_power_socp", "project_sdp"]
