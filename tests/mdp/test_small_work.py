"""A small model is solved in plain Python on a new install, with the very numbers that compiled code gives."""

import os
import subprocess
import sys

import hard_models
import numba
import numpy as np
import pytest

import maint_envs as me
from maint_envs.core import compiling
from maint_envs.core.compiling import compiled


def figures_of(solution):
    return [solution.cost, solution.lower, solution.upper, solution.exact, *solution.actions, *solution.values]


def solved_both_ways(model, discount, monkeypatch):
    monkeypatch.setattr(compiling, "_operations_left", 0)
    by_compiled_code = me.solve(model.replace(), "policy_iteration", discount=discount)
    monkeypatch.setattr(compiling, "_operations_left", 10**9)
    monkeypatch.setattr(compiling, "_is_compiled", lambda function: False)
    by_plain_python = me.solve(model.replace(), "policy_iteration", discount=discount)
    assert 0 < compiling._operations_left < 10**9
    return figures_of(by_compiled_code), figures_of(by_plain_python)


@pytest.mark.parametrize("seed", range(40))
def test_plain_python_and_compiled_code_agree_to_the_last_bit_on_hard_models(seed, monkeypatch):
    case, model = hard_models.hard_case(seed)
    by_compiled_code, by_plain_python = solved_both_ways(model, case.discount, monkeypatch)
    np.testing.assert_array_equal(by_plain_python, by_compiled_code)


@pytest.mark.parametrize("discount", [None, 0.99])
def test_they_agree_on_a_machine_with_a_buffer(discount, monkeypatch):
    by_compiled_code, by_plain_python = solved_both_ways(me.TimedRepairInstallation(), discount, monkeypatch)
    np.testing.assert_array_equal(by_plain_python, by_compiled_code)


def test_a_first_small_solve_compiles_nothing(tmp_path):
    code = "import maint_envs as me; print(f'{me.solve(\"TimedRepairInstallation\").cost:.4f}')"
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    finished = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True, text=True)
    assert finished.stdout == "2.1456\n"
    assert list(tmp_path.rglob("*.nbi")) == []


def test_work_past_the_allowance_is_compiled_and_so_is_all_that_follows(monkeypatch):
    def double(number):
        return 2 * number

    function = compiled(double)
    monkeypatch.setattr(compiling, "_operations_left", 100)
    monkeypatch.setattr(compiling, "_is_on_disk", lambda function: False)
    is_compiled = [compiling.quickest(function, operations) is function for operations in (60, 60, 1)]
    assert is_compiled == [False, True, True]


@pytest.mark.parametrize("on_a_terminal", [True, False])
def test_compiling_is_announced_on_a_terminal_alone(on_a_terminal, capsys, monkeypatch):
    def triple(number):
        return 3 * number

    triple.__module__ = "maint_envs.somewhere"
    monkeypatch.setattr(sys.stderr, "isatty", lambda: on_a_terminal)
    assert numba.njit(triple)(2) == 6
    assert (compiling.EACH_PROCESS in capsys.readouterr().err) == on_a_terminal
