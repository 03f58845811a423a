"""The cost of a policy by simulation, with a confidence interval that allows for what the run did not see."""
