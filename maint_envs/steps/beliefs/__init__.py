"""What an agent faces in a step model with `hidden_parts`.

`parts` says what is seen of a state, and `listing` holds the listed model with its sampler. `rules` act on the
observations, and `pipeline` takes the place of a step model's own.
"""
