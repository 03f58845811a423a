"""From an inspection log to a wear model, a policy, and how sure that policy is."""
