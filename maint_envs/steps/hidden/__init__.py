"""The `Family` of step models with `hidden_parts`, which hands their listed outcomes to `mdp.hidden`.

`solver`, `advice` and `views` are its parts, and `policies` has those of its solutions. `file_model` is a .pomdp file
as such a model.
"""
