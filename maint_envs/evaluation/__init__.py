"""The cost and the optimality gap of any policy, and heuristic policies to compare with."""
