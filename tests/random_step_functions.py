"""Writes random step functions from the constructs that are compiled. Many of them overflow or raise in some state."""

import random

HEADER = """
import math
from collections import namedtuple
from functools import cached_property

import numpy as np
from gymnasium.spaces import Discrete, MultiBinary, MultiDiscrete

import maint_envs as me

Prices = namedtuple("Prices", "pm cm")
PRICES = Prices(3, 7.5)
LIMITS = [2, 0, 5]
SETTINGS = {"rate": 0.3, "crews": 2}


def scaled(number, factor=1.5, *, offset=0):
    if number < 0:
        return offset
    return number * factor + offset


def bump(array, place):
    array[place] = 1


class Random(me.StepModel):
    count: int = 3
    rate: float = 0.1
    is_on: bool = True
    uneven: tuple = ((1, 2), (0.5, 2, 4))
    weights: np.ndarray = np.array([0.1, -2.5, 3.0])
    sizes: np.ndarray = np.array([2, 0, -7])
    table: np.ndarray = np.array([[0.2, 0.3, 0.5], [0.0, 0.1, 0.9], [1.0, 0.0, 0.0]])
    _large: int = 3_000_000_019

    @cached_property
    def long(self):
        return np.linspace(0.1, 7.7, 21) ** 1.7

    @property
    def twice(self):
        return 2 * self.rate

    def pair(self, number):
        return number + 1, number / 2

    def state_space(self):
        return {"age": Discrete(4, start=-1), "wear": MultiDiscrete([3, 2, 2]), "up": MultiBinary(1)}

    def action_space(self):
        return {"which": Discrete(FUNCTIONS)}

    def step(self, state, action, draw):
"""

# In a template, {i} is a whole number, {f} a float, {b} a truth value and {n} any of those; {k} is a small index.
# {I}, {F} and {B} are arrays of three of each, {A} is any of those, {L} is a list or a tuple, and {p} a probability.
LEAVES = {
    "k": "0; 1; 2; -1; state.age; state.wear[0]; state.up[0]",
    "i": "0; 1; 2; -3; 7; i; j; state.age; state.wear[0]; state['age']; self.count; self._large; PRICES.pm; "
    "SETTINGS['crews']; self.sizes[0]",
    "f": "0.0; 0.5; -1.25; 2.0; 1e200; x; y; self.rate; self.twice; PRICES.cm; self.weights[0]; "
    "SETTINGS['rate']; math.pi",
    "b": "True; False; flag; self.is_on; (state.age > 0); (state.wear[1] == 1); (self.sizes[0] > state.age)",
    "I": "state.wear; state.wear; self.sizes; counts",
    "F": "self.weights; self.table[1]; amounts",
    "B": "(state.wear > 0); (self.sizes >= 0)",
    "L": "LIMITS; items; self.uneven[0]; self.uneven[1]; PRICES",
    "p": "0.25; self.rate; 0; 1; self.table[0, 1]",
}
BRANCHES = {
    "k": "({i} % 3); min({k}, {k}); ({k} - 1); int({b})",
    "i": "({i} + {i}); ({i} - {i}); ({i} * {i}); ({i} // {i}); ({i} % {i}); ({i} ** {k}); pow({i}, {k}); (-{i}); "
    "({i} & {i}); ({i} | {b}); ({i} ^ {i}); (~{i}); ({i} << {k}); ({i} >> {k}); abs({i}); int({n}); round({n}); "
    "math.floor({n}); math.ceil({f}); min({i}, {i}); max({i}, {i}, {i}); ({i} if {b} else {i}); ({b} + {i}); "
    "({b} + {b}); ({b} * {i}); {I}[{k}]; {I}.sum(); {B}.sum(); {I}.max(); np.min({I}); {A}.argmax(); np.argmin({A}); "
    "{I}.prod(); np.count_nonzero({A}); len({L}); len({A}[{k}:]); sum({I}); sum({b} for m in range({k})); "
    "LIMITS[{k}]; {I}[{B}].sum(); draw.integers({k}, 3); draw.binomial({k}, {p}); draw.poisson({p}, {k}); "
    "draw.choice(self.table[{k}]); draw.choice([{p}, 0.75]); ({i} or {i}); ({b} and {i}); np.clip({i}, 0, {i}); "
    "(j := {i}); np.maximum({i}, {i}); {A}.size; self.table.shape[1]; range({i}, 9, 2)[{k}]",
    "f": "({f} + {n}); ({n} - {f}); ({f} * {n}); ({n} / {n}); ({f} // {n}); ({n} % {f}); ({f} ** {n}); ({n} ** {f}); "
    "(-{f}); abs({f}); float({n}); math.sqrt({n}); math.exp({n}); math.log({n}); math.log({n}, 3); math.expm1({f}); "
    "math.log1p({f}); math.cos({n}); math.erf({f}); math.tanh({f}); math.pow({n}, {n}); np.exp({f}); np.log({f}); "
    "np.sqrt({f}); np.floor({f}); np.rint({f}); np.power({f}, {n}); np.sin({f}); min({f}, {n}); max({L}); sum({L}); "
    "({n} if {b} else {f}); {F}[{k}]; {F}.sum(); {A}.mean(); {F}.max(); np.prod({F}); sum({F}); {L}[{k}]; "
    "self.table[{k}, {k}]; self.table[{k}][{k}]; self.uneven[{k}][{k}]; self.long[{k}:].sum(); "
    "(self.long * {f}).sum(); self.table.sum(); scaled({n}); scaled({n}, {n}, offset={n}); self.pair({n})[1]; "
    "sum(m * {f} for m in {L} if m > {k}); max(m - w for m, w in zip({A}, {L})); (x := {f}); "
    "(lambda m: m * x)({n}); np.clip({f}, {n}, {n}); np.minimum({n}, {f})",
    "b": "({n} < {n}); ({n} <= {n}); ({n} == {n}); ({n} != {n}); ({n} > {n} >= {n}); (not {n}); ({b} and {b}); "
    "({b} or {b}); ({b} & {b}); ({b} | {b}); ({b} ^ {b}); bool({n}); {A}.any(); np.all({A}); any({L}); {B}[{k}]; "
    "all({b} for m in {L}); any(m > {n} for m in {A}); ({n} in {L}); ({i} not in (0, 2)); draw.bernoulli({p}); "
    "({i} in range({k}, 4)); (not {L}); np.logical_and({n}, {n})",
    "I": "({I} + {i}); ({i} - {I}); ({I} * {I}); ({I} // {i}); ({I} % {I}); ({I} ** {k}); (-{I}); abs({I}); "
    "({B} * {i}); ({I} + {B}); np.minimum({I}, {i}); np.where({B}, {I}, {i}); np.clip({I}, 0, {i}); {I}[::-1]; "
    "{I}.copy(); np.sort({I}); np.roll({I}, {i}); {A}.astype(int); np.array([{i}, {i}, {b}]); np.arange(3); "
    "np.zeros(3, int); np.full(3, {i}); {I}[[{k}, 0, {k}]]; {I}[{I} % 3]; ({I} & {i}); ({I} + LIMITS)",
    "F": "({A} + {f}); ({F} * {A}); ({A} / {n}); ({F} - {F}); ({F} ** {n}); ({F} ** 2); ({F} ** 0.5); ({f} ** {I}); "
    "np.exp({F}); np.log1p({F}); np.sqrt({I}); np.maximum({F}, {n}); np.where({b}, {F}, {A}); self.table[{k}]; "
    "self.table[:, {k}]; np.ones(3); np.array([{f}, {n}, {n}]); {A}.astype(float); np.sort({F}); ({F} % {n}); "
    "np.floor({F}); np.round({F}); np.tanh({F})",
    "B": "({A} > {n}); ({A} == {A}); ({B} & {B}); ({B} | {b}); (~{B}); np.logical_not({A}); {A}.astype(bool); "
    "({B} * {B}); {B}[::-1]; ({B} ^ {B})",
    "L": "[{n}, {n}]; ({n}, {n}, {n}); [{n} for m in range({k})]; [x + 1 for x in {A} if x]; list({A}); "
    "sorted({L}); tuple({L}); {L}[{k}:]; {L}[::-1]; ([{n}] * {k}); (list({L}) + [{n}]); list(reversed({I})); "
    "[m * w for m, w in enumerate({L}, {k})]",
    "p": "({k} / 2); (1 - {p}); ({p} * {p}); self.table[{k}, {k}]",
}
STATEMENTS = (
    "i = {i}; j = {i}; x = {f}; y = {n}; flag = {b}; i += {i}; x *= {n}; y -= {n}; i, j = j, i; i, x = self.pair({i}); "
    "x, y = y, x + y; i, j, y = {I}; items = list({L}); items.append({n}); items[{k}] = {n}; counts = {I}.copy(); "
    "counts = state.wear; amounts = {F} + 0; counts += {i}; amounts *= {A}; amounts[{k}] = {n}; counts[{B}] = {k}; "
    "counts[1:] += counts[:-1]; amounts[:-1] = amounts[1:]; amounts[::-1] = amounts; counts[[{k}, {k}]] += 1; "
    "counts.sort(); amounts.fill({n}); state.age = {k}; state.age = np.floor({p}); state.age += {b}; "
    "state.wear[0] = {k} % 3; state.wear[{k}] = {b}; state.wear = {B}; state.wear[1:] = state.wear[:0:-1]; "
    "state.wear[{B}] = 0; state.up = {b}; bump(state.wear, {k}); state.wear //= 2; y += late; "
    "state.age, state.wear[0] = state.wear[0], {b}; action.which = {i}"
)
BLOCKS = (
    "if {b}:; if {n}:; for j in range({k}, 3):; for y in {L}:; for j, y in enumerate({A}):; "
    "for pair in zip({L}, {A}):; for m in reversed(range({k})):"
)
FIRST_LINES = "i, j, x, y, flag = 1, 2, 0.5, 3, False; items = [1, 0.5]; counts = self.sizes + 1; amounts = np.ones(3)"


class Writer:
    def __init__(self, seed):
        self._random = random.Random(seed)

    def _pick(self, choices):
        return self._random.choice(choices.split("; "))

    def _filled(self, template, depth):
        first, *others = template.split("{")
        return first + "".join(self._expression(other[0], depth) + other[2:] for other in others)

    def _expression(self, kind, depth):
        kind = self._random.choice({"n": "iifffb", "A": "IFB"}.get(kind, kind))
        if depth == 0 or self._random.random() < 0.3:
            return self._pick(LEAVES[kind])
        template = self._pick(BRANCHES[kind])
        expression = self._filled(template, depth - 1)
        is_inner_scope = " for " in template or "lambda" in template
        return self._expression(kind, depth) if is_inner_scope and ":=" in expression else expression

    def _statements(self, count, depth, in_loop=False):
        lines = []
        for _ in range(count):
            if depth and self._random.random() < 0.3:
                lines += self._block(depth - 1, in_loop)
            else:
                lines.append(self._filled(self._pick(STATEMENTS), 2))
        return lines

    def _block(self, depth, in_loop):
        head = self._filled(self._pick(BLOCKS), 1)
        if self._random.random() < 0.1:
            head = "while (i := i + 1) % 3:"
        is_loop = not head.startswith("if")
        body = self._statements(self._random.randint(1, 2), depth, in_loop or is_loop)
        body = [line.replace("items.append", "float") if is_loop else line for line in body]
        if self._random.random() < 0.25:
            ways_out = "break; continue; return {n}, 1" if in_loop or is_loop else "return {n}, 1"
            body += [self._filled("if {b}:", 1), "    " + self._filled(self._pick(ways_out), 1)]
        if head.startswith("while"):
            body = ["rounds = i", *(line.replace("continue", "pass") for line in body), "i = rounds"]
        lines = [head, *("    " + line for line in body)]
        if self._random.random() < 0.4:
            lines += ["else:", *("    " + line for line in self._statements(1, depth, in_loop))]
        return lines

    def function(self, name):
        result = self._filled("return {n} + i + x + y + counts[0] + amounts[1] + len(items), abs({n})", 2)
        lines = [*FIRST_LINES.split("; "), "if state.age:", "    late = 2", *self._statements(3, 2), result]
        return [f"    def {name}(self, state, action, draw):", *("        " + line for line in lines), ""]


def model_text(seed, functions):
    """The text of a model `Random`, whose action says which of so many functions its step runs."""
    writer = Writer(seed)
    lines = [HEADER.replace("FUNCTIONS", str(functions))]
    for number in range(functions):
        lines += [f"        if action.which == {number}:", f"            return self.f{number}(state, action, draw)"]
    for number in range(functions):
        lines += writer.function(f"f{number}")
    return "\n".join(lines)
