"""Least `sum(weight_kn |w_kn|) + epsilon |w|^2` under the targets, by reweighted least squares.

For any scale s > 0, |w| <= (s + |w|^2 / s) / 2, with equality at s = |w|. For fixed scales that
bound is a power in which link (k, n) costs `weight_kn / (2 s_kn) + epsilon`, and that cost is the
weight of BS n as user k's receiver sees it in `dual`. Receivers and scales are updated in
turn.
"""

import math

from sparsebeam._arrays import Reals
from sparsebeam._jit.compiling import kernel
from sparsebeam._jit.workspace import Memory
from sparsebeam.solvers.dual.duality import invert
from sparsebeam.solvers.dual.state import NEGLIGIBLE, user_price
from sparsebeam.solvers.models.one_draw.receivers import evaluate_receivers
from sparsebeam.solvers.models.one_draw.state import open_one_draw

# Scales move this many times as far as the amplitudes ask, in logarithms. Below 2 it converges.
_OVER_RELAXATION = 1.7


@kernel
def minimise_group_norm(
    memory: Memory,
    weights: Reals,
    epsilon: float,
    gap: float,
    steps: int,
    scales: Reals,
    costs: Reals,
    amplitudes: Reals,
) -> bool:
    """Improve the design in `dual` and write its `amplitudes`; all tables are `[user, bs]`.

    Returns False if the `steps` ran out before the estimate of the relative gap was below `gap`.
    """
    dual = open_one_draw(memory)
    users, bss = dual.users, dual.bss
    for _ in range(steps):
        # The dual powers that the present receivers need under the new costs.
        for k in range(users):
            strongest = 0.0
            for n in range(bss):
                strongest = max(strongest, scales[k, n])
            dual.offset[k] = 0.0
            for n in range(bss):
                scales[k, n] = max(scales[k, n], NEGLIGIBLE * strongest)
                costs[k, n] = 0.5 * weights[k, n] / scales[k, n] + epsilon
                dual.offset[k] += costs[k, n] * dual.bs_share[k, n]
        for k in range(users):
            dual.q[k] = 0.0
            for m in range(users):
                dual.q[k] += dual.inverse[k, m] * dual.offset[m]

        # No two users see the same noise, so each receiver is evaluated alone.
        for k in range(users):
            for n in range(bss):
                dual.bs_weight[n] = costs[k, n]
            dual.num_evaluated, dual.order[0], dual.same_cluster_run[0] = 1, k, 1
            evaluate_receivers(dual, 1e-10)
        if dual.interrupted or not invert(dual, 1.0, 0.0):
            return True

        # At the optimum amplitude / scale is 1 on every link in use, and below 1 on the others.
        objective, violation, growth = 0.0, 0.0, 0.0
        for k in range(users):
            price = user_price(dual, k)
            for n in range(bss):
                amplitude = amplitudes[k, n] = math.sqrt(price * dual.bs_share[k, n])
                ratio = amplitude / scales[k, n]
                objective += (weights[k, n] + epsilon * amplitude) * amplitude
                violation += weights[k, n] * amplitude * abs(1.0 - ratio)
                growth = max(growth, ratio - 1.0)
                scales[k, n] = amplitude * min(max(ratio, 0.1), 10.0) ** (_OVER_RELAXATION - 1.0)
        if not violation > gap * objective and not growth**2 > gap:
            return True
    return False
