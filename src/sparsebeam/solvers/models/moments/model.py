"""The moments of local beams, as the interface of `dual/interface.py` sees them."""

from sparsebeam._jit.dispatch import implement
from sparsebeam.solvers.dual import interface
from sparsebeam.solvers.models.moments import clusters, receivers, state
from sparsebeam.solvers.models.moments.loading import new_beams

MOMENTS = interface.SignalModel(state.LocalBeams, new_beams, new_beams, state.write_beamformers)

implement(
    state.LocalBeams,
    {
        interface.arrange: receivers.list_clusters,
        interface.evaluate: receivers.evaluate_beams,
        interface.prepare: state.take_q,
        interface.start_regression: clusters.start_regression,
        interface.write_equations: clusters.write_equations,
        interface.write_gains: clusters.write_gains,
        interface.prepare_scoring: state.take_q,
        interface.covariance_between: clusters.covariance_between,
        interface.received_power: clusters.received_power,
        interface.own_channel: clusters.own_channel,
    },
)
