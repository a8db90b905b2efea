"""Many draws, as the interface of `dual/interface.py` sees them."""

from sparsebeam._jit.dispatch import implement
from sparsebeam.solvers.dual import interface
from sparsebeam.solvers.models.many_draws import (
    averaging,
    clusters,
    fixed_point,
    loading,
    scores,
    state,
    subsets,
)

MANY_DRAWS = interface.SignalModel(
    state.ManyDraws,
    loading.new_many_draws,
    loading.borrow_many_draws,
    state.write_beamformers,
    has_subsets=True,
    smaller_twin=loading.on_few_draws,
    beamformers_later=loading.beamformers_later,
)

implement(
    state.ManyDraws,
    {
        interface.arrange: state.arrange_draws,
        interface.evaluate: averaging.evaluate_average,
        interface.write_tangent: fixed_point.draws_tangent,
        interface.prepare: state.prepare_draws,
        interface.find_fixed_point: fixed_point.draws_fixed_point,
        interface.find_least_power: fixed_point.draws_least_power,
        interface.bound_at_prices: fixed_point.draws_bound_at_prices,
        interface.draw_of: state.held_draw,
        interface.start_user: clusters.start_draws,
        interface.add_bs: clusters.add_to_draws,
        interface.bound_x: clusters.bound_draws,
        interface.prepare_scoring: scores.prepare_draws,
        interface.score_lanes: scores.score_draws,
        interface.start_subsets: subsets.average_gains,
        interface.gain_of_subset: subsets.look_up,
    },
)
