"""The eight steps of Shariatkhah, Haghifam and Arefi (2011), each callable alone.

    optima = daily_optima(net, profiles, prices)                        # 1, 2
    active = active_switches(optima)                                    # 3
    states = feasible_configurations(net, active, apriori_rules(optima))  # 4, 5
    table = period_costs(net, profiles, prices, states)                 # 6
    matrix = switching_matrix(states, prices)                           # 7
    path, cost = forward_dp(table.total, matrix)                        # 8

`candidates` does steps 3 to 5 within a budget, and `schedule(method="paper")` does all eight.
"""

from feeder_lib.scheduling.published.candidates import (
    Candidates,
    active_switches,
    apriori_rules,
    candidates,
    feasible_configurations,
)
from feeder_lib.scheduling.published.stages import (
    CostTable,
    daily_optima,
    forward_dp,
    period_costs,
    switching_matrix,
)

__all__ = [
    "Candidates",
    "CostTable",
    "active_switches",
    "apriori_rules",
    "candidates",
    "daily_optima",
    "feasible_configurations",
    "forward_dp",
    "period_costs",
    "switching_matrix",
]
