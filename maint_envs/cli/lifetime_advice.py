"""What `fit lifetimes` advises, given the user's costs."""

import math
from typing import Any

import pandas as pd

from maint_envs import catalog
from maint_envs.cli import options
from maint_envs.cli.fit_output import ADVICE, AdviceOptions, FitOutput, in_digits, rounded, without_solution
from maint_envs.cli.fit_work_list import report_work_list
from maint_envs.cli.output import save
from maint_envs.cli.wear_advice import policy_table
from maint_envs.fitting.age_advice import NOTABLE_SHARE, AgeAdvice, replacement_advice
from maint_envs.fitting.lifetime import LifetimeFit, in_words
from maint_envs.formats.files import csv_text
from maint_envs.formats.model_file import model_text
from maint_envs.records.times import NUMBERS
from maint_envs.types import Document

_PAID_FOR = {"pm_cost": "a planned replacement", "cm_cost": "a failure"}


def advise_ages(
    output: FitOutput,
    fits: dict[str, LifetimeFit],
    in_service: dict[str, pd.DataFrame],
    unit: str,
    asked: AdviceOptions,
) -> dict[str, Document]:
    """By group, what the JSON says of its advice. Without groups there is one, whose name is empty."""
    env = asked.model or catalog.FOR_LIFETIMES
    changes = options.assignments(asked.changes)
    advice = {}
    for group, fit in fits.items():
        try:
            advice[group] = replacement_advice(fit, env, resamples=asked.resamples, seed=asked.seed, **changes)
        except ValueError as error:
            raise ValueError(f"{group}: {error}" if group else str(error)) from None
        _tell(output, group, fit, advice[group], unit)

    solutions = {group: found.solution for group, found in advice.items()}
    report_work_list(output, {group: best.model for group, best in solutions.items()}, in_service)
    if output.model_file:
        (best,) = solutions.values()
        save(output.model_file, model_text(best.model), output.force)
    if output.csv:
        save(output.csv, csv_text(policy_table(solutions)), output.force)
    return {
        group: without_solution(found) | {"alternatives": [each._asdict() for each in found.alternatives]}
        for group, found in advice.items()
    }


def _tell(output: FitOutput, group: str, fit: LifetimeFit, advice: AgeAdvice, unit: str) -> None:
    prefix = f"{group}: " if group else ""
    output.headline(prefix + _in_a_sentence(advice, unit))
    model = advice.solution.model
    costs = {name: value for name, value in model.parameters.items() if name.endswith("_cost")}
    left_at_default = [name for name in costs if name not in model.model_fields_set]
    if left_at_default:
        output.caution(f"the example's {' and '.join(left_at_default)} is used; put in your own with --set")

    prices = " and ".join(f"{value:g} for {_PAID_FOR.get(name, name)}" for name, value in costs.items())
    heading = f"{prefix}With the {in_words(fit)}, costs of {prices}"
    if advice.age_interval:
        heading += f", and 95% intervals from {advice.resamples} resamples"
    saving = f"{advice.saving:.4g}{_in_brackets(advice.saving_interval)}"
    if math.isinf(advice.age) and advice.saving_interval:
        saving = f"none on this fit; the best age may save up to {advice.saving_interval[1]:z.4g}"
    output.tell(
        ADVICE,
        f"{heading}:",
        f"replace at age: {_number(advice.age)}{_in_brackets(advice.age_interval)}",
        f"cost per {unit}: {advice.cost:.5g}, against {advice.run_to_failure:.5g} for running to failure",
        f"saving per {unit}: {saving}",
    )
    output.caution(*(prefix + note for note in advice.notes))

    def draw() -> Any:
        from maint_envs.reports.lifetime_figures import cost_by_age_figure

        return cost_by_age_figure(fit, advice, unit, group)

    output.picture(ADVICE, draw)


def _in_a_sentence(advice: AgeAdvice, unit: str) -> str:
    low, high = advice.saving_interval or (advice.saving, advice.saving)
    if math.isinf(advice.age):
        if advice.alternatives or high > NOTABLE_SHARE * advice.cost:
            return "For now, run each unit until it fails. Early replacement may pay, but the records do not show it."
        return "Run each unit until it fails, since early replacement does not pay."

    age = rounded(advice.age) if unit == NUMBERS else f"{rounded(advice.age)} {unit}s"
    share = advice.saving / advice.run_to_failure
    saving = f"about {share:.0%}" if share >= 0.01 else "under 1%"
    sentence = f"Replace each unit at the age of {age}. That costs {saving} less than running it until it fails"
    return f"{sentence}, though the records do not rule out that it saves nothing." if low <= 0 else f"{sentence}."


def _number(value: float) -> str:
    return "never" if math.isinf(value) else in_digits(value, 4)


def _in_brackets(interval: tuple[float, float] | None) -> str:
    if interval is None or math.isinf(interval[0]):
        return ""
    low, high = interval
    return f" ({_number(low)} to {_number(high)})"
