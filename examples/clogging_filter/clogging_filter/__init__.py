"""A family of models in a package of its own. docs/adding-a-model.md walks through it."""

from clogging_filter import rules, scoring, solver, views
from clogging_filter.model import CloggingFilter
from maint_envs.core import Family

FAMILY = Family(CloggingFilter, solver.solve, scoring.score, rules.simple_rules, views.FilterViews)
