"""From records to a model, a policy, and how sure that policy is.

- `records` reads the files, and `output` shows a report as text, figures and a page.
- Each kind of records has one `report`, from `lifetime_report`, `inspection_report` or `measurement_report`.
- Lifetimes go through `lifetime`, with `lifetime_likelihood` and `lifetime_check`, and then `age_advice`.
- Graded inspections go through `wear`, with `chain_likelihood`, `full_likelihood`, `chain_check` and `ageing`.
- Measurements go through `gamma_process`, with `gamma_likelihood` and `gamma_check`.
- Both kinds of wear go on to `fitted_model`, `uncertainty` and `wear_advice`.
- All have a `replay`, and `advising` makes the work list and the forecast.
"""
