"""Tables with hidden parts: their beliefs, and their optimum between two proven bounds.

- `pomdp` holds a model, and applies Bayes' rule. `objective` makes any objective a discounted one.
- `points` and `splitting` give the lower bound, and `controller` and `imitation` the upper one.
- `search` narrows the two, `solver` proves them, and `values` puts the result to use.
"""
