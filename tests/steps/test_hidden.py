"""Step models with hidden parts: their bounds against independent truth, and what their environments show."""

import pickle
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.spaces import Discrete, MultiBinary, MultiDiscrete
from hidden_models import Bearing, FromArrays, by_full_tree, by_listed_beliefs, random_arrays

import maint_envs as me
from maint_envs.mdp.hidden import objective as hidden_objective


def env_of(model):
    return gym.make("maint_envs/Tabular-v0", model=model)


def assert_brackets(best, truth, width):
    assert best.lower - 1e-11 <= truth <= best.upper + 1e-11
    assert best.upper - best.lower <= width * abs(truth)


# The bounds


@pytest.mark.parametrize("seed", range(8))
def test_the_bracket_over_a_horizon_holds_the_optimum_of_the_full_tree(seed):
    model = FromArrays(**random_arrays(seed, states=2 + seed % 3, actions=2 + seed % 2))
    discount = 0.9 if seed % 2 else 1.0
    assert_brackets(me.solve(model, horizon=5, discount=discount), by_full_tree(model, 5, discount), 1e-8)


@pytest.mark.parametrize("seed", range(3))
def test_the_discounted_bracket_holds_the_optimum_of_a_deep_tree(seed):
    model = FromArrays(**random_arrays(seed))
    best = me.solve(model, discount=0.1)
    assert best.cost == pytest.approx(by_full_tree(model, 7, 0.1), abs=1e-5)


@pytest.mark.parametrize("seed", range(4))
def test_the_long_run_optimum_with_hidden_durations_is_that_of_the_listed_beliefs(seed):
    """Running wears a unit out within three steps. The second action renews it, and the third shows it."""
    generator = np.random.default_rng(seed)
    running = np.array([[0, 0.6, 0.3, 0.1], [0, 0, 0.7, 0.3], [0, 0, 0, 1], [0, 0, 0, 1]])
    blind = np.tile(np.eye(1, 4), (4, 1))
    model = FromArrays(
        moves=np.array([running, blind, running]),
        signals=np.array([blind, blind, np.eye(4)]),
        costs=np.array([[0, 5, 0.2], [0, 5, 0.2], [1, 6, 1.2], [9, 9, 9.2]]) + generator.random((4, 3)) / 10,
        durations=generator.uniform(0.5, 2, (4, 3)),
        first=np.eye(4)[0],
    )
    assert_brackets(me.solve(model), by_listed_beliefs(model), 1e-7)
    with pytest.raises(ValueError, match="duration follows from the seen parts"):
        me.solve(model, discount=0.9)


@pytest.mark.parametrize("objective", [{}, {"discount": 0.97}, {"horizon": 25}])
def test_free_and_perfect_readings_give_the_optimum_of_the_plain_solver(objective):
    changes = {"inspection_cost": 0, "replacement_time": 3, "running_cost": 1}
    seen = me.solve(Bearing(**changes, is_hidden=False), **objective)
    best = me.solve(Bearing(**changes), **objective)
    assert seen.method != best.method
    assert_brackets(best, seen.cost, 1e-8)
    assert best.cost_if_seen == pytest.approx(seen.cost, rel=1e-11)


@pytest.mark.parametrize(
    ("model", "discount", "lower", "upper"),
    [
        (Bearing(), None, 2.554367, 2.556325),
        (Bearing(), 0.95, 46.355780, 46.413786),
        (me.UnknownRate(failed=6), None, 0.417262, 0.417503),
    ],
)
def test_the_bracket_lies_within_that_of_a_regular_grid(model, discount, lower, upper):
    best = me.solve(model, discount=discount)
    assert lower < best.lower <= best.cost <= best.upper < min(upper, (1 + 1e-5) * best.lower)
    assert all(each.lower <= best.lower and each.upper >= best.upper for each in best.history)


def test_effort_narrows_the_bracket_and_even_the_least_beats_the_heuristics():
    model = me.FatigueCrack(sizes=12, max_age=8)
    rough = me.solve(model, effort=1e-6)
    fine = me.solve(model, effort=0.03)
    assert rough.lower < fine.lower <= fine.upper <= rough.upper
    blind = model.replace(belief=False)
    rule = me.heuristics(blind)["best inspections from an age"]
    assert rough.upper <= me.evaluate(blind, rule, "exact").cost + 1e-9


def test_a_type_that_is_drawn_once_is_learnt_by_a_policy_with_memory():
    """Each type has a free action and a long-run cost of its own, and the first signal shows the type."""
    model = FromArrays(
        moves=np.array([np.eye(2)] * 2),
        signals=np.array([np.eye(2)] * 2),
        costs=np.array([[1.0, 3.0], [9.0, 5.0]]),
        durations=np.ones((2, 2)),
        first=np.array([0.25, 0.75]),
    )
    best = me.solve(model)
    assert_brackets(best, 4.0, 1e-8)
    env = env_of(model)
    for seed in range(6):
        observation, _ = env.reset(seed=seed)
        best.policy.reset([True])
        for _ in range(3):
            observation, reward, *_ = env.step(best.policy(observation[None])[0])
        assert reward == [-1, -5][int(observation[0])]


@pytest.mark.parametrize("belief", [True, False])
@pytest.mark.parametrize("objective", [{}, {"horizon": 12, "discount": 0.9}])
def test_the_policy_attains_the_upper_bound_with_the_belief_or_with_memory(belief, objective):
    model = Bearing(belief=belief, running_cost=1, replacement_time=2)
    best = me.solve(model, **objective)
    policy = pickle.loads(pickle.dumps(best.policy))
    plain = me.evaluate(model, policy, control_variate=False, steps=200_000, **objective)
    assert plain.interval[0] < best.cost < plain.interval[1]
    sharp = me.evaluate(model, policy, steps=20_000, **objective)
    assert abs(sharp.gap) < 1e-4


@pytest.mark.parametrize("discount", [None, 0.9])
def test_the_iteration_for_large_chains_gives_the_same_optimum(discount, monkeypatch):
    direct = me.solve(Bearing(), discount=discount)
    monkeypatch.setattr(hidden_objective, "SMALL_CHAIN", 0)
    monkeypatch.setattr(hidden_objective, "quick_elimination", lambda *_: SimpleNamespace(finished=False))
    assert_brackets(me.solve(Bearing(), discount=discount, effort=0.1), direct.cost, 1e-6)


class Three(me.StepModel):
    """Three parts wear unseen, and one weak alarm speaks for all. Waiting for ever is a trap for a controller."""

    conditions: int = 10

    def state_space(self):
        return {"wear": MultiDiscrete([self.conditions] * 3), "alarm": Discrete(3)}

    def hidden_parts(self):
        return ["wear"]

    def action_space(self):
        return {"replaced": Discrete(4)}

    def step(self, state, action, draw):
        if action.replaced:
            state.wear[action.replaced - 1] = 0
        for part in range(3):
            state.wear[part] = min(state.wear[part] + draw.bernoulli(0.2), self.conditions - 1)
        state.alarm = draw.binomial(2, 0.05 + state.wear.sum() / 30)
        return 10.0 * (action.replaced > 0) + 20.0 * (state.wear == self.conditions - 1).sum()


@pytest.mark.slow
def test_a_thousand_hidden_values_get_a_policy_that_maintains_them():
    """Replacing one part in every period would cost 10, and never replacing one 60."""
    best = me.solve(Three(), effort=0.3)
    assert best.cost_if_seen < best.lower < best.upper < 2


# The environment


def test_the_belief_and_the_reward_follow_from_what_was_seen():
    """Bayes' rule is applied here to the seen parts alone."""
    model = Bearing(running_cost=7)
    env = env_of(model)
    wear = np.array(model.wear)
    alarms = np.array(model.alarm_probability)
    observation, _ = env.reset(seed=1)
    belief = np.eye(3)[0]
    while not observation[2]:
        assert observation[3:] == pytest.approx(belief, abs=1e-7)
        observation, reward, _, _, info = env.step(0)
        assert -reward == info["cost"] == pytest.approx(7 * belief @ np.arange(3))
        belief = belief @ wear[:, :3] * (alarms if observation[0] else 1 - alarms)
        belief /= belief.sum()
    assert info["action_mask"].tolist() == [False, False, True, True]


def test_without_the_belief_the_same_seed_shows_the_same_seen_parts():
    shown, bare = (gym.make_vec("maint_envs/NoisySensor-v0", 4, belief=belief) for belief in (True, False))
    assert np.array_equal(shown.reset(seed=0)[0][:, :3], bare.reset(seed=0)[0])
    for actions in np.random.default_rng(0).integers(4, size=(50, 4)):
        first, second = shown.step(actions), bare.step(actions)
        assert np.array_equal(first[0][:, :3], second[0])
        assert np.array_equal(first[1], second[1])


def test_a_horizon_of_its_own_is_shown_last_and_ends_the_episode():
    class Mission(Bearing):
        horizon: int = 6

    env = env_of(Mission())
    observation, _ = env.reset(seed=0, options={"state": {"condition": 2}})
    assert observation.tolist() == [0, 0, 0, 0, 0, 1, 0]
    assert [env.step(2)[2] for _ in range(6)] == [False] * 5 + [True]
    best = me.solve(env)
    assert best.cost == pytest.approx(me.solve(Bearing(), horizon=6).cost)
    assert abs(me.evaluate(env, best.policy, steps=6000).gap) < 1e-6


class Plant(me.StepModel):
    """It has 2^20 hidden values."""

    def state_space(self):
        return {"broken": MultiBinary(20), "alarm": Discrete(2)}

    def hidden_parts(self):
        return ["broken"]

    def action_space(self):
        return {"renew": Discrete(2)}

    def step(self, state, action, draw):
        if action.renew:
            state.broken[:] = 0
        state.broken[draw.integers(0, 20)] = 1
        state.alarm = state.broken.sum() > 3
        return 1.0 + 4.0 * action.renew


def test_a_model_past_the_limit_is_refused_at_once_and_can_be_simulated_without_the_belief():
    with pytest.raises(me.TooLargeError, match=r"at most 10,000.*belief=False"):
        env_of(Plant())
    model = Plant(belief=False)
    assert env_of(model).reset(seed=0)[0].tolist() == [0]
    score = me.evaluate(model, model.rule(lambda state: {"renew": state.alarm}), steps=20_000)
    assert score.gap is None
    assert score.cost == pytest.approx(1 + 4 / (1 + 20 / 19 + 20 / 18 + 20 / 17), rel=0.03)


class WastefulPlant(Plant):
    def step(self, state, action, draw):
        return Plant.step(self, state, action, draw) + 0.1 * state.broken[7]


class SlowPlant(Plant):
    def step(self, state, action, draw):
        return Plant.step(self, state, action, draw), 1.0 + (state.broken.sum() > 15)


class NoisyPlant(Plant):
    def step(self, state, action, draw):
        return Plant.step(self, state, action, draw) + 9.0 * state.alarm + draw.integers(0, 5)

    def rival_rules(self):
        return {
            "on an alarm": [lambda state: {"renew": state.alarm}],
            "if believed": [lambda state: {"renew": state.alarm and state.belief.max() > 0.5}],
        }


@pytest.mark.parametrize("kind", [WastefulPlant, SlowPlant])
def test_a_model_past_the_limit_is_refused_if_its_reward_would_give_a_hidden_part_away(kind):
    with pytest.raises(ValueError, match="depends on a hidden part, which the reward would give away"):
        env_of(kind(belief=False)).reset(seed=0)


def test_a_model_past_the_limit_may_pay_by_seen_parts_and_by_chance_and_loses_its_rules_on_beliefs():
    assert set(me.heuristics(NoisyPlant(belief=False))) == {"on an alarm", "random"}


# Rules and scores


def test_a_rule_on_the_seen_parts_has_an_exact_cost_that_the_simulation_of_beliefs_confirms():
    def after_an_alarm(state):
        return {"replace": state.failed or state.found > 1, "inspect": state.alarm}

    blind, shown = Bearing(belief=False), Bearing()
    exact = me.evaluate(blind, blind.rule(after_an_alarm))
    assert me.evaluate(shown, shown.rule(after_an_alarm)).cost == exact.cost
    simulated = me.evaluate(shown, shown.rule(after_an_alarm), "simulation", steps=20_000)
    assert (exact.method, simulated.method) == ("exact", "simulation")
    assert simulated.interval[0] < exact.cost < simulated.interval[1] < 1.1 * exact.cost


def test_heuristics_may_read_the_belief_and_are_left_out_where_it_is_not_shown():
    class WithRules(Bearing):
        def rival_rules(self):
            return {"risk": [lambda state: {"replace": state.failed or state.belief[2] > 0.2}]}

    assert me.heuristics(WithRules())["risk"](np.array([[0, 0, 0, 0.7, 0, 0.3], [0, 0, 0, 1, 0, 0]])).tolist() == [2, 0]
    assert list(me.heuristics(WithRules(belief=False))) == ["random"]


def test_the_search_starts_from_a_heuristic_that_reads_the_belief():
    class WithRules(Bearing):
        def rival_rules(self):
            return {"risk": [lambda state: {"replace": state.failed or state.belief[0] < 0.4}]}

    model = WithRules()
    unimproved = me.solve(model, max_iterations=1)
    score = me.evaluate(model, me.heuristics(model)["risk"], steps=20_000)
    assert score.interval[0] < unimproved.upper < score.interval[1] < me.solve(Bearing(), max_iterations=1).upper


def test_the_table_and_the_picture_show_the_policy(cli):
    table = me.solve(Bearing()).table()
    assert table["share"].sum() == pytest.approx(1)
    assert table.loc[table["failed"] == 1, "replace"].all()
    printed = cli("solve", "UnknownRate", "--plot=policy.png")
    assert "If all parts were seen" in printed


# Mistakes


def changed(**methods):
    return type("Changed", (Bearing,), {"__module__": __name__, **methods})


@pytest.mark.parametrize(
    ("attempt", "fault"),
    [
        (lambda: changed(hidden_parts=lambda self: ["conditon"])(), "hidden_parts.*condition"),
        (lambda: changed(hidden_parts=lambda self: "condition")(), "must return a list"),
        (lambda: changed(hidden_parts=lambda self: self.state_space())(belief=False), "belief must be True"),
        (lambda: Bearing(observation="index"), 'must be "box"'),
        (lambda: env_of(changed(is_allowed=lambda _, s, a: a.replace or s.condition < 2)()), "reads a hidden part"),
        (lambda: Bearing().observe(), "no numbered state"),
        (lambda: me.export_arrays(Bearing()), "hidden parts"),
        (lambda: me.evaluate(Bearing(), me.solve(Bearing()).policy, "exact"), 'must be "simulation"'),
        (lambda: Bearing(belief=False).rule(lambda state: state.belief)(np.zeros((1, 3))), "belief=False"),
    ],
)
def test_a_mistake_is_named(attempt, fault):
    with pytest.raises(ValueError, match=fault):
        attempt()


def test_a_rule_cannot_read_a_hidden_part():
    with pytest.raises(AttributeError, match="condition is hidden"):
        Bearing().rule(lambda state: {"replace": state.condition})(np.eye(1, 6, 3))


# Advice

HISTORY = """asset,period,alarm,found,failed,inspect,replace
north,1,1,0,0,1,0
south,0,0,0,0,,
north,0,0,0,0,0,0
north,2,0,3,0,,
west,0,0,0,0,0,0
west,1,1,0,0,,
"""


def test_advice_follows_each_history_and_agrees_with_the_policy(tmp_path):
    (tmp_path / "history.csv").write_text(HISTORY)
    model = Bearing()
    work = me.advise(model, tmp_path / "history.csv").set_index("asset")
    beliefs = work.filter(like="P(").to_numpy()
    after_an_alarm = np.array(model.wear[0][:3]) * model.alarm_probability
    assert beliefs == pytest.approx(np.array([[0, 0, 1], [1, 0, 0], after_an_alarm / after_an_alarm.sum()]))
    observations = np.column_stack([work["alarm"], work["found"] / 3, work["failed"], beliefs])
    assert work["action"].tolist() == [model.action_names[action] for action in me.solve(model).policy(observations)]
    assert work["action.replace"].tolist() == [1, 0, 0]
    assert (work["extra_cost"] > 0).all()


@pytest.mark.parametrize(
    ("old", "new", "fault"),
    [
        ("north,2,", "north,3,", "row 5, column 'period'.*should be 2"),
        ("north,2,0,3,0,,", "north,2,0,3,0,0,1", "row 5, column 'inspect'.*last row"),
        ("north,2,0,3", "north,2,0,0", "row 5: the model cannot show this"),
        ("south,0,0", "south,0,1", "row 3: the model cannot show this"),
        ("north,1,1,0,0,1,0", "north,1,1,0,1,1,0", "row 2: the model does not allow"),
        ("north,0,0,0,0,0,0", "north,0,0,0,0,,0", "row 4, column 'inspect'"),
    ],
)
def test_a_fault_in_a_history_names_its_row(old, new, fault, tmp_path):
    (tmp_path / "history.csv").write_text(HISTORY.replace(old, new))
    with pytest.raises(ValueError, match=fault):
        me.advise(Bearing(), tmp_path / "history.csv")
