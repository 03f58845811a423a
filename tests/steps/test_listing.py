"""The listed outcomes of a step function, against other models of the same thing and against its own simulation."""

import tracemalloc

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.spaces import Discrete, MultiBinary, MultiDiscrete
from lost_sales import LostSales
from pumps import Pumps
from quantecon.markov import DiscreteDP
from support import GENERAL_METHODS, assert_simulation_agrees, least_cost, random_arrays

import maint_envs as me
from maint_envs.steps import search

OBJECTIVES = [{}, {"discount": 0.9}, {"horizon": 30}, {"horizon": 20, "discount": 0.9}]


class PlainPumps(Pumps):
    use_numba = False


class FromArrays(me.StepModel):
    transitions: np.ndarray
    costs: np.ndarray
    durations: np.ndarray
    allowed: np.ndarray

    def state_space(self):
        return {"number": Discrete(len(self.costs))}

    def action_space(self):
        return {"number": Discrete(len(self.transitions))}

    def is_allowed(self, state, action):
        return self.allowed[state.number, action.number]

    def step(self, state, action, draw):
        pair = state.number, action.number
        state.number = draw.choice(self.transitions[action.number, state.number])
        return self.costs[pair], self.durations[pair]


class Machine(me.StepModel):
    """The default MachineReplacement."""

    wear: tuple = ((0, 7 / 8, 1 / 16, 1 / 16), (0, 3 / 4, 1 / 8, 1 / 8), (0, 0, 1 / 2, 1 / 2))

    def state_space(self):
        return {"condition": Discrete(4)}

    def action_space(self):
        return {"repair": Discrete(3)}

    def is_allowed(self, state, action):
        return (state.condition < 3, state.condition == 2, state.condition > 0)[action.repair]

    def step(self, state, action, draw):
        if action.repair:
            state.condition = 1 if action.repair == 1 else 0
            return 4000 if action.repair == 1 else 6000
        cost = (0, 1000, 3000)[state.condition]
        state.condition = draw.choice(self.wear[state.condition])
        return cost


class Station(me.StepModel):
    """A ComponentSystem of three like components, of which two must work, with one crew."""

    wear: np.ndarray = np.array([[0.8, 0.15, 0.05], [0, 0.7, 0.3]])

    def state_space(self):
        return {"condition": MultiDiscrete([3, 3, 3])}

    def action_space(self):
        return {"repair": MultiBinary(3)}

    def is_allowed(self, state, action):
        return action.repair.sum() <= 1

    def step(self, state, action, draw):
        cost = 15.0 * action.repair.any() + 200 * ((state.condition < 2).sum() < 2)
        for i in range(3):
            if action.repair[i]:
                cost += 40 if state.condition[i] == 2 else 10
                state.condition[i] = 0
            if state.condition[i] < 2:
                state.condition[i] = draw.choice(self.wear[state.condition[i]])
        return cost


class SlowOrQuick(me.StepModel):
    """A repair that takes long also ends worse, so the duration and the next state depend on each other."""

    def state_space(self):
        return {"worn": Discrete(2)}

    def action_space(self):
        return {"only": Discrete(1)}

    def step(self, state, action, draw):
        cost = 10.0 if state.worn else 1.0
        state.worn = draw.bernoulli(0.3)
        return cost, 6.0 if state.worn else 0.5


def test_the_pumps_have_their_known_optima(both_ways):
    assert Pumps().n_states == 48
    assert me.solve(Pumps()).cost == pytest.approx(0.681818, abs=1e-6)
    for method in GENERAL_METHODS:
        assert me.solve(Pumps(price=40), method).cost == pytest.approx(3.863636, abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("objective", OBJECTIVES, ids=str)
def test_the_listing_agrees_with_simulation_of_the_same_function(objective):
    model = Pumps()
    best = me.solve(model, **objective)
    assert best.exact
    assert assert_simulation_agrees(model, best.policy, **objective).cost == pytest.approx(best.cost, rel=1e-11)
    at_random = me.heuristics(model)["random"]
    known = assert_simulation_agrees(model, at_random, **objective)
    low, high = me.evaluate(model, at_random, "simulation", **objective).interval
    assert low <= known.cost <= high


@pytest.mark.parametrize("objective", OBJECTIVES, ids=str)
def test_machine_replacement_as_a_step_model_has_the_same_solution(objective):
    ours = me.solve(Machine(), **objective)
    built_in = me.solve("MachineReplacement", **objective)
    assert ours.cost == pytest.approx(built_in.cost, rel=1e-12)
    assert ours.actions.tolist() == built_in.actions.tolist()


@pytest.mark.parametrize("objective", OBJECTIVES, ids=str)
def test_a_component_system_as_a_step_model_has_the_same_optimum(objective):
    component = {"wear": Station().wear, "pm_cost": 10, "cm_cost": 40, "count": 3}
    system = me.ComponentSystem(
        components=[component], required=2, crews=1, downtime_cost=200, setup_cost=15, wear_after_repair=True
    )
    assert me.solve(Station(), **objective).cost == pytest.approx(me.solve(system, **objective).cost, rel=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("discount", [None, 0.8])
def test_random_models_with_unequal_durations_and_closed_classes_match_brute_force(discount):
    for seed in range(40):
        arrays = random_arrays(seed, sparse=True)
        model = FromArrays(**dict(zip(("transitions", "costs", "durations", "allowed"), arrays, strict=True)))
        best = me.solve(model, discount=discount)
        assert best.lower - 1e-9 <= least_cost(*arrays, discount=discount) <= best.upper + 1e-9
        assert best.exact


@pytest.mark.parametrize("discount", [0.9, 1e-3, 1 - 1e-9])
def test_a_discount_weighs_each_next_state_by_its_own_duration(discount, both_ways):
    model = SlowOrQuick()
    lost = -np.expm1(np.log(discount) * np.array([0.5, 6])) @ [0.7, 0.3]
    value_of_new = (1 + 9 * 0.3 * discount**6) / lost
    assert me.solve(model, discount=discount).cost == pytest.approx(value_of_new, rel=1e-10)
    assert me.evaluate(model, [0, 0], discount=discount).cost == pytest.approx(value_of_new, rel=1e-10)
    assert me.solve(model).cost == pytest.approx((0.7 + 3) / (0.35 + 1.8))


def test_random_durations_agree_with_simulation_under_a_discount():
    assert_simulation_agrees(SlowOrQuick(), [0, 0], discount=0.8)


@pytest.mark.parametrize(
    ("penalty", "lead_time", "cost", "states"),
    [(4, 2, 4.395295, None), (4, 4, 4.728526, None), (9, 4, 6.835942, 15_309)],
)
def test_lost_sales_has_its_known_optima(penalty, lead_time, cost, states):
    model = LostSales(penalty=penalty, lead_time=lead_time)
    assert me.solve(model).cost == pytest.approx(cost, abs=1e-6)
    assert states in (None, model.n_states)


def test_plain_python_gives_the_same_solution_and_the_same_episodes(compiled):
    assert me.solve(PlainPumps()).table().equals(me.solve(Pumps()).table())
    assert me.solve(PlainPumps()).cost == me.solve(Pumps()).cost

    def episode(model):
        envs = gym.make_vec("maint_envs/Tabular-v0", 3, model=model)
        envs.reset(seed=1)
        envs.action_space.seed(2)
        steps = [envs.step(envs.action_space.sample()) for _ in range(100)]
        return [(seen.tolist(), rewards.tolist(), info["action_mask"].tolist()) for seen, rewards, *_, info in steps]

    assert episode(PlainPumps()) == episode(Pumps())


def test_the_search_gives_the_same_listing_however_often_it_must_make_room(monkeypatch, both_ways):
    expected = me.solve(Station())
    monkeypatch.setattr(search, "FIRST_CAPACITY", 1)
    monkeypatch.setattr(search, "GROWTH", 1)
    monkeypatch.setattr(search, "MOST_ENTRIES_AT_ONCE", 1)
    monkeypatch.setattr(search, "FEWEST_CALLS_AT_ONCE", 1)
    found = me.solve(Station(episode_time=7))
    assert np.array_equal(found.values, expected.values)


def test_a_few_states_in_a_vast_declared_space_are_found_and_observed_exactly(both_ways):
    class Odometer(me.StepModel):
        def state_space(self):
            return {"distance": Discrete(10**15, start=-5), "unused": MultiDiscrete([1000] * 30)}

        def action_space(self):
            return {"only": Discrete(1)}

        def step(self, state, action, draw):
            state.distance = (state.distance + 5 + 10**14 + 1) % (4 * 10**14 + 4) - 5
            state.unused[29] = (state.distance + 5) % 1000
            return state.distance % 2

    model = Odometer()
    best = me.solve(model)
    assert sorted(best.table()["distance"]) == [k * (10**14 + 1) - 5 for k in range(4)]
    assert model.states_of(model.observe()).tolist() == [0, 1, 2, 3]
    assert assert_simulation_agrees(model, best.policy, 10_000).cost == 0.5


class Rare(me.StepModel):
    """Each of two rare events needs two draws, whose product may underflow. Then the cost stays 2, or 3, for ever."""

    first: float = 1e-170
    second: float = 0.0

    def state_space(self):
        return {"broken": Discrete(3)}

    def action_space(self):
        return {"only": Discrete(1)}

    def step(self, state, action, draw):
        for number, probability in enumerate((self.first, self.second), 1):
            if not state.broken and draw.bernoulli(probability) and draw.bernoulli(probability):
                state.broken = number
        return 1 + state.broken


def test_an_event_whose_probability_underflows_still_happens_in_the_long_run(both_ways):
    best = me.solve(Rare())
    assert (best.cost, best.exact) == (2, True)
    assert me.evaluate(Rare(), [0, 0]).cost == 2
    assert me.solve(Rare(), discount=0.5).cost == pytest.approx(2)


def test_a_race_between_such_events_is_refused_and_not_taken_for_even():
    assert me.solve(Rare(first=1e-100, second=1e-120)).cost == pytest.approx(2)
    with pytest.raises(me.NotConvergedError, match="may depend on probabilities below"):
        me.solve(Rare(second=1e-190))


def test_a_tail_that_underflows_does_no_harm_where_it_leads_nowhere_new():
    class Shocks(Rare):
        def step(self, state, action, draw):
            shocks = draw.poisson(0.01, 200)
            state.broken = 2 if shocks == 200 else min(shocks, 1)
            return state.broken

    assert me.evaluate(Shocks(), [0, 0, 0]).optimum == pytest.approx(-np.expm1(-0.01))


def test_a_wide_state_takes_memory_only_as_it_is_needed():
    class Wide(Rare):
        def state_space(self):
            return {"age": MultiDiscrete([1000] * 10_000)}

        def step(self, state, action, draw):
            return 1.0

    tracemalloc.start()
    cost = me.solve(Wide()).cost
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert cost == 1
    assert peak < 200e6


def test_other_solvers_get_the_same_cost_from_the_export():
    for model in (Pumps(price=40), SlowOrQuick()):
        arrays = me.export_arrays(model, discount=0.95)
        found = DiscreteDP(**arrays.for_quantecon()).solve()
        assert -found.v[arrays.start] == pytest.approx(me.solve(model, discount=0.95).cost)


@pytest.mark.slow
def test_a_simulation_allows_for_a_part_that_wears_too_slowly_for_the_run():
    class Neglected(me.StepModel):
        others: int = 1

        def state_space(self):
            return {"quick": MultiBinary(self.others), "slow": Discrete(2)}

        def action_space(self):
            return {"only": Discrete(1)}

        def step(self, state, action, draw):
            for i in range(self.others):
                state.quick[i] = draw.bernoulli(0.5)
            if draw.bernoulli(1e-8):
                state.slow = 1
            return state.quick[0] + 30.0 * state.slow

    for model in (Neglected(), Neglected(others=30)):  # the second is too large to list
        score = me.evaluate(model, lambda seen: np.zeros(len(seen), int), "simulation", control_variate=False)
        assert score.interval[0] <= 30.5 <= score.interval[1]
        assert score.notes
