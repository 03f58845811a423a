"""Fits beside their records."""

import numpy as np
from matplotlib.figure import Figure

from maint_envs.fitting.check import FitCheck
from maint_envs.fitting.lifetime import LifetimeFit
from maint_envs.reports.figures import new_figure, plain_text


@plain_text
def shares_figure(check: FitCheck, conditions: tuple[str, ...], unit: str) -> Figure:
    axes = (figure := new_figure(6.4, 3.8)).subplots()
    for k, name in enumerate(conditions):
        axes.plot(check.times, 100 * check.fitted[:, k], color=f"C{k}", label=f" {name[:30]}")
        axes.plot(check.times, 100 * check.observed[:, k], "o", color=f"C{k}")
    axes.set(
        title="Observed (dots) and fitted (lines)", xlabel=f"{unit}s since new or first seen", ylabel="% of assets"
    )
    figure.legend(loc="outside right center", frameon=False)
    return figure


@plain_text
def survival_figure(fit: LifetimeFit) -> Figure:
    axes, lives = (figure := new_figure(6.4, 3.8)).subplots(), fit.lives
    (times, left), first = lives.survival(), lives.entry.min()
    ages = np.linspace(first, max(times[-1], lives.lower.max()), 300)
    if ((lives.lower < lives.upper) & (lives.upper < np.inf)).any():
        axes.plot(times, 100 * left, "o", color="black", label="Turnbull", zorder=3)
    else:
        axes.step(
            [first, *times, ages[-1]], 100 * np.r_[1, left, left[-1]], "black", where="post", label="Kaplan-Meier"
        )
    for each in fit.compared or [fit]:
        surviving = np.exp(each.distribution.logsf(ages) - each.distribution.logsf(first))
        axes.plot(ages, 100 * surviving, label=f"{each.name}, AIC {each.aic:.1f}")
    axes.set(
        title="Records and fitted lifetimes",
        xlabel="age",
        ylabel="% still working" + f" of those at {first:g}" * bool(first),
    )
    axes.legend(frameon=False)
    return figure
