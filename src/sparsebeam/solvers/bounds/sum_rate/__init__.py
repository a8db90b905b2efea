"""Upper bounds on the utility of `max_sum_rate`."""
