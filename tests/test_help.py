"""`help()` is enough to use a public name, and the examples that it shows are true."""

import dataclasses
import doctest
import importlib
import inspect
import re

import gymnasium as gym
import pytest
from support import ROOT

import maint_envs as me
from maint_envs import agents, catalog, core


def modules_with_examples():
    for path in sorted((ROOT / "maint_envs").rglob("*.py")):
        if ">>> " in path.read_text("utf-8"):
            parts = path.relative_to(ROOT).with_suffix("").parts
            yield ".".join(parts).removesuffix(".__init__")


def public_classes_and_functions():
    for package in (me, agents, core):
        for name in package.__all__:
            value = getattr(package, name)
            is_class_or_function = inspect.isclass(value) or inspect.isfunction(value)
            if is_class_or_function and value.__module__.startswith("maint_envs"):
                yield pytest.param(value, id=name)


def mentions(docstring, name):
    return re.search(rf"\b{name}\b", docstring) is not None


@pytest.mark.parametrize("name", list(modules_with_examples()))
def test_examples_print_what_they_show(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(catalog, "ADDED", {})
    monkeypatch.setattr(gym.envs.registration, "registry", dict(gym.registry))
    module = importlib.import_module(name)
    # doctest passes over a class that names its public package as its module.
    defined = re.findall(r"^@public_in.*\n(?:@.*\n)*class (\w+)", inspect.getsource(module), re.MULTILINE)
    monkeypatch.setattr(module, "__test__", {each: vars(module)[each].__doc__ for each in defined}, raising=False)
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    failed, attempted = doctest.testmod(module, optionflags=flags, verbose=False)
    assert attempted > 0
    assert failed == 0


@pytest.mark.parametrize("public", list(public_classes_and_functions()))
def test_a_public_name_has_an_example_and_explains_every_argument(public):
    docstring = public.__doc__ or ""
    assert ">>> " in docstring
    if inspect.isclass(public) and issubclass(public, BaseException):
        return
    arguments = [name for name in inspect.signature(public).parameters if not name.startswith("_")]
    unexplained = [name for name in arguments if not mentions(docstring, name)]
    assert set(unexplained) <= {"args", "kwargs"}


@pytest.mark.parametrize("result", [me.Solution, me.Score])
def test_every_field_of_a_result_is_explained(result):
    names = [field.name for field in dataclasses.fields(result) if not field.name.startswith("_")]
    assert [name for name in names if not mentions(result.__doc__, name)] == []


def test_the_signature_of_a_model_shows_its_parameters_with_their_defaults():
    parameters = inspect.signature(me.TimedRepairUnit).parameters
    assert list(parameters) == list(me.TimedRepairUnit.model_fields)
    assert parameters["capacity"].default == me.TimedRepairUnit().capacity
