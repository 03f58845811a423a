"""From records to a model, a policy, and how sure that policy is. `records` reads the files.

- Each kind of records has one `report`, from `lifetime_report`, `inspection_report` or `measurement_report`.
- Lifetimes: `lifetime`, with `lifetime_likelihood`, `lifetime_check`, `lifetime_draws` and `survival_estimate`; then
  `age_advice`.
- Graded inspections: `wear`, with `likelihood`, `exponentials`, `full_likelihood`, `forward`, `covariates`, `check`
  and `ageing`.
- Measurements: `gamma_process`, with `gamma_likelihood`, `gamma_check` and `gamma_grid`.
- For both kinds of wear: `fitted_model`, `limits`, `uncertainty` and `wear_advice`.
- For all: `replay`, and `advising` for the work list and the forecast.
"""
