"""A step model states its own problem: a discount, a horizon, and a random first state."""

from functools import cached_property
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.spaces import Discrete
from gymnasium.utils.env_checker import check_env
from pumps import Pumps
from quantecon.markov import DiscreteDP, backward_induction
from small_step_models import Toy
from support import GENERAL_METHODS, ROOT, assert_simulation_agrees, random_arrays

import maint_envs as me
from maint_envs import catalog
from maint_envs.agents import train

OBJECTIVES = [{"discount": 0.9}, {"horizon": 12}, {"horizon": 12, "discount": 0.9}]


class OwnPumps(Pumps):
    price: float = 10.0
    wear_probability: float = 0.5
    discount: float | None = None
    horizon: int | None = None


def env_of(model):
    return gym.make("maint_envs/Tabular-v0", model=model)


@pytest.mark.parametrize("observation", ["box", "index"])
@pytest.mark.parametrize("objective", OBJECTIVES, ids=str)
def test_a_field_is_the_objective_wherever_a_cost_is_worked_out(objective, observation):
    model = OwnPumps(**objective, observation=observation)
    expected = me.solve(OwnPumps(), **objective)
    best = me.solve(model)
    assert best.cost == expected.cost != pytest.approx(me.solve(OwnPumps()).cost)
    assert best.table().equals(expected.table())
    assert me.sweep(model, "price", [10])["cost"][0] == expected.cost
    assert me.evaluate(env_of(model), best.policy).gap == pytest.approx(0, abs=1e-12)

    never = model.rule(lambda state: {})
    cost = me.evaluate(OwnPumps(), np.zeros(48, int), **objective).cost
    assert me.evaluate(model, never).cost == me.evaluate(model, np.zeros(48, int)).cost == cost
    assert_simulation_agrees(model, me.heuristics(model)["random"], 50_000)
    low, high = me.evaluate(model, never, "simulation", steps=50_000).interval
    assert low <= cost <= high

    today = {"wear": [(3, 2), (0, 0)], "stock": [1, 0]}
    states = expected.model.states_of([[1, 2 / 3, 0.5], [0, 0, 0]])
    assert me.advise(model, today)["action"].tolist() == [model.action_names[each] for each in expected.actions[states]]
    with pytest.raises(ValueError, match="a long-run cost"):
        me.explain_gap(model, never)


def test_an_argument_overrides_the_field():
    model = OwnPumps(discount=0.9)
    assert me.solve(model, discount=0.5).cost == me.solve(OwnPumps(discount=0.5)).cost
    assert me.solve(model, discount=1).cost == me.solve(OwnPumps()).cost == me.solve(OwnPumps(discount=1)).cost
    assert me.evaluate(model, np.zeros(48, int), discount=1).optimum == me.solve(OwnPumps()).cost
    assert me.solve(OwnPumps(horizon=5), horizon=9).cost == me.solve(OwnPumps(), horizon=9).cost
    assert me.sweep(model, "discount", [0.5])["cost"][0] == me.solve(model, discount=0.5).cost


def test_an_agent_reads_the_objective_from_its_environment():
    for model, objective in [(OwnPumps(discount=0.9, horizon=7), (0.9, 7)), (OwnPumps(), (None, None))]:
        for env in (env_of(model), gym.make_vec("maint_envs/Tabular-v0", 2, model=model)):
            assert (env.unwrapped.discount, env.unwrapped.horizon) == objective
    assert gym.make("maint_envs/InspectedSystem-v0").get_wrapper_attr("discount") == 0.8


@pytest.mark.parametrize("observation", ["box", "index"])
def test_over_a_horizon_episodes_end_and_the_observation_is_all_that_the_optimum_needs(observation, both_ways):
    model = OwnPumps(horizon=12, observation=observation)
    check_env(env_of(model).unwrapped, skip_render_check=True)
    best = me.solve(model)
    assert me.evaluate(model, lambda seen: best.policy(seen)).gap == pytest.approx(0, abs=1e-12)

    envs = gym.make_vec("maint_envs/Tabular-v0", 1000, model=model)
    seen, _ = envs.reset(seed=0)
    totals = np.zeros(1000)
    for decision in range(1, 13):
        seen, rewards, terminated, truncated, _ = envs.step(best.policy(seen))
        totals -= rewards
        assert (set(terminated), set(truncated)) == ({decision == 12}, {False})
    assert totals.mean() == pytest.approx(best.cost, abs=4 * totals.std() / 1000**0.5)


@pytest.mark.parametrize("objective", OBJECTIVES, ids=str)
def test_the_export_has_the_models_objective(objective):
    model = OwnPumps(**objective)
    arrays = me.export_arrays(model)
    with np.errstate(all="ignore"), pytest.warns() if arrays.discount == 1 else np.errstate():
        problem = DiscreteDP(**arrays.for_quantecon())
    values = backward_induction(problem, arrays.horizon)[0][0] if arrays.horizon else problem.solve().v
    assert -values[arrays.start] == pytest.approx(me.solve(model).cost)


@pytest.mark.slow
@pytest.mark.parametrize("algo", ["ppo", "dqn", "q-learning"])
@pytest.mark.parametrize("objective", [{"discount": 0.5}, {"horizon": 6}, {"horizon": 6, "discount": 0.5}], ids=str)
def test_agents_learn_the_models_objective(objective, algo):
    class Lease(Toy):
        """Renewing saves 1 in each later period, which repays its price only in a long and undiscounted run."""

        discount: float | None = None
        horizon: int | None = None

        def step(self, state, action, draw):
            cost = 2.5 * action.renew + (state.age == 0)
            state.age = action.renew or (state.age and draw.bernoulli(0.9))
            return cost

    model = Lease(**objective)
    for_the_long_run = me.evaluate(model, model.rule(lambda state: {"renew": state.age == 0})).gap
    assert for_the_long_run > 0.03
    assert me.evaluate(model, train(model, algo, steps=200_000)).gap < for_the_long_run / 3


def test_the_commands_use_the_objective(cli, in_this_process, unrendered_reports, monkeypatch):
    monkeypatch.setattr(catalog, "ADDED", {})
    text = (ROOT / "examples/pumps.py").read_text()
    Path("pumps.py").write_text(text.replace("    price:", "    horizon: int = 20\n    price:"))
    optimum = me.solve(Pumps(), horizon=20).cost
    assert "total cost of 20 decisions" in cli("solve", "pumps.py", "--plot", "policy.png")
    assert cli("evaluate", "pumps.py", "optimal", "--json")["cost"] == pytest.approx(optimum)
    (run,) = cli("benchmark", "--env=pumps.py", "--algo=q-learning", "--seeds=1", "--steps=20000", "--json")["runs"]
    assert run["optimum"] == pytest.approx(optimum)
    assert cli("evaluate", "pumps.py", "runs/benchmark/Pumps/q-learning/seed-0", "--json")["gap"] == run["gap"]


class Rebate(Toy):
    discount: float = 0.2

    def step(self, state, action, draw):
        return 10 * (1 - self.discount)


class RebateInACachedProperty(Rebate):
    @cached_property
    def price(self):
        return 10 * (1 - self.discount)

    def step(self, state, action, draw):
        return self.price


class RebateInCheck(Rebate):
    _price: float = 0.0

    def check(self):
        self._price = 10 * (1 - self.discount)

    def step(self, state, action, draw):
        return self._price


class Season(Toy):
    horizon: int = 3

    def step(self, state, action, draw):
        state.age = (state.age + 1) % self.horizon
        return 1.0


@pytest.mark.parametrize("model_class", [Rebate, RebateInACachedProperty, RebateInCheck, Season])
def test_a_field_that_the_step_uses_is_refused(model_class):
    with pytest.raises(ValueError, match=r"the step must not depend on it.*rename the field"):
        model_class()


@pytest.mark.parametrize("value", [{"discount": 0}, {"discount": 15}, {"horizon": 0}, {"horizon": 10**9}], ids=str)
def test_a_value_that_is_no_objective_is_refused(value):
    with pytest.raises(ValueError, match=r"it must be.*rename the field"):
        OwnPumps(**value)


class FromArrays(me.StepModel):
    transitions: np.ndarray
    costs: np.ndarray
    durations: np.ndarray
    allowed: np.ndarray
    first: np.ndarray

    def state_space(self):
        return {"number": Discrete(len(self.costs))}

    def action_space(self):
        return {"number": Discrete(len(self.transitions))}

    def start(self, state, draw):
        state.number = draw.choice(self.first)

    def is_allowed(self, state, action):
        return self.allowed[state.number, action.number]

    def step(self, state, action, draw):
        pair = state.number, action.number
        state.number = draw.choice(self.transitions[action.number, state.number])
        return self.costs[pair], self.durations[pair]


@pytest.mark.parametrize("objective", [{}, *OBJECTIVES], ids=str)
@pytest.mark.parametrize("seed", range(6))
def test_the_optimum_from_a_random_start_is_the_mean_over_the_first_states(seed, objective):
    arrays = random_arrays(seed, sparse=True)
    first = np.random.default_rng(seed).dirichlet(np.ones(len(arrays[1])))
    from_each = [me.solve(me.TabularModel(*arrays, start=state), **objective).cost for state in range(len(first))]
    model = FromArrays(**dict(zip(("transitions", "costs", "durations", "allowed"), arrays, strict=True)), first=first)
    best = me.solve(model, **objective)
    assert best.exact
    assert best.cost == pytest.approx(first @ from_each, rel=1e-10, abs=1e-12)
    score = me.evaluate(model, best.policy, **objective)
    assert (score.cost, score.components["total"]) == pytest.approx((best.cost, best.cost), abs=1e-12)


class UsedPumps(OwnPumps):
    def start(self, state, draw):
        state.stock = draw.integers(0, 3)
        if draw.bernoulli(0.25):
            state.wear[:] = 3


def test_a_random_start_serves_every_method_the_environment_and_the_export(both_ways):
    model = UsedPumps(discount=0.9)
    by_state = me.solve(OwnPumps(discount=0.9))
    table = by_state.table()
    probabilities = ((table["wear"] == (0, 0)) * 0.75 + (table["wear"] == (3, 3)) * 0.25).to_numpy() / 3
    for method in GENERAL_METHODS:
        best = me.solve(model, method)
        assert best.lower <= probabilities @ by_state.values <= best.upper
    assert me.export_arrays(model).start_probabilities == pytest.approx(probabilities)
    assert_simulation_agrees(model, me.heuristics(model)["random"])
    low, high = me.evaluate(model, np.zeros(48, int), "simulation", steps=50_000).interval
    assert low <= me.evaluate(model, np.zeros(48, int)).cost <= high

    envs = gym.make_vec("maint_envs/Tabular-v0", 4000, model=model)
    seen, _ = envs.reset(seed=0)
    assert np.bincount(model.states_of(seen), minlength=48) / 4000 == pytest.approx(probabilities, abs=0.025)
    assert (envs.reset(seed=0)[0] == seen).all()
    with pytest.raises(ValueError, match="must name all the parts"):
        envs.reset(options={"state": {"stock": 1}})


def test_a_mistake_in_a_random_start_is_shown_with_its_draws(both_ways):
    class Overstocked(OwnPumps):
        def start(self, state, draw):
            state.stock = draw.integers(0, 4)

    with pytest.raises(ValueError, match=r"(?s)start: .*stock is 3.*integers\(0, 4\) gave 3"):
        me.solve(Overstocked())
