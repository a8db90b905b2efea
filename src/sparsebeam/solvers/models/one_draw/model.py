"""One draw, as the interface of `dual/interface.py` sees it."""

from sparsebeam._jit.dispatch import implement
from sparsebeam.solvers.dual import interface
from sparsebeam.solvers.models.one_draw import clusters, covariance, receivers, subsets
from sparsebeam.solvers.models.one_draw.head_start import smaller_twin
from sparsebeam.solvers.models.one_draw.hessian import hessian_if_cheaper
from sparsebeam.solvers.models.one_draw.loading import borrow_one_draw, new_one_draw
from sparsebeam.solvers.models.one_draw.state import OneDraw, write_beamformers

ONE_DRAW = interface.SignalModel(
    OneDraw,
    new_one_draw,
    borrow_one_draw,
    write_beamformers,
    has_subsets=True,
    has_prices=True,
    smaller_twin=smaller_twin,
    power_hessian=hessian_if_cheaper,
)

implement(
    OneDraw,
    {
        interface.arrange: receivers.arrange_clusters,
        interface.evaluate: receivers.evaluate_receivers,
        interface.prepare: covariance.prepare_noise,
        interface.start_regression: clusters.start_regression,
        interface.write_equations: clusters.write_equations,
        interface.write_gains: clusters.write_gains,
        interface.prepare_scoring: clusters.prepare_scoring,
        interface.covariance_between: clusters.covariance_between,
        interface.received_power: clusters.received_power,
        interface.own_channel: clusters.own_channel,
        interface.start_subsets: subsets.start_subsets,
        interface.gain_of_subset: subsets.gain_of_subset,
    },
)
