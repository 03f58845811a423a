"""From records to a model, a policy, and how sure that policy is. `records` reads the files.

- Lifetimes: `lifetime`, with `lifetime_likelihood`, `lifetime_check` and `lifetime_draws`; then `age_advice`.
- Graded inspections: `wear`, with `likelihood`, `full_likelihood`, `forward`, `covariates` and `check`.
- Measurements: `gamma_process`, with `gamma_likelihood` and `gamma_grid`.
- For both kinds of wear: `fitted_model`, `limits` and `uncertainty`.
"""
