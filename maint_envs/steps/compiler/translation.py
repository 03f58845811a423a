"""From a model's `step`, `is_allowed` and `start` to instructions, with the functions that they call copied in.

A function's blocks are translated in turn, each with the kinds that its variables may have on arrival. A loop can widen
those, and the function is then translated again, until nothing changes.
"""

import inspect
import linecache
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from operator import add, lt, not_
from types import CodeType, FunctionType, MethodType
from typing import Any, NamedTuple

import numpy as np
from numba.core import ir

from maint_envs.core.user_code import is_users_own
from maint_envs.steps.compiler import calls, runtime, sequences
from maint_envs.steps.compiler.instructions import (
    BY_NAME,
    Branch,
    Code,
    Copy,
    Jump,
    Label,
    Operand,
    Return,
    Value,
    blocks_of,
)
from maint_envs.steps.compiler.kinds import (
    BOOL,
    INT,
    NONE,
    Array,
    Draws,
    Enumerate,
    Generator,
    InnerFunction,
    Iterator,
    Kind,
    Known,
    LooseTuple,
    Method,
    NextItem,
    NotAllowed,
    Number,
    Row,
    Tuple,
    Unusable,
    UsedUp,
    Zip,
    merged,
    refusal,
)
from maint_envs.steps.compiler.outside import Outside
from maint_envs.steps.layout import Layout

MOST_INSTRUCTIONS = 20_000
MOST_PASSES = 50
ROUNDS = "rounds"  # the variable that counts them
UNASSIGNED = "give each variable a value before it is read"
TAKES_A_GENERATOR = (sum, min, max, any, all, list, tuple, sorted)


class Place(NamedTuple):
    """A line of the user's code. `advice` says how to rewrite it, if it is not translated."""

    file: str
    line: int
    advice: str = ""

    def __str__(self) -> str:
        text = f"{self.file}, line {self.line}: {linecache.getline(self.file, self.line).strip()}".removesuffix(": ")
        return f"{text} ({self.advice})"


class Translation:
    """The instructions of some methods of a model. Each begins at a label with its name.

    Attributes:
        code, outside: the instructions, and the values that they read.
        places: the lines that the instructions name by number.
        has_results: the methods that can get to their end without handing over.
        has_gaps: those with a statement that is not translated.
    """

    def __init__(self, model: object, methods: Sequence[str], states: Layout, actions: Layout) -> None:
        self.code = Code()
        self.outside = Outside(self.code, states, actions)
        self.places: list[Place] = []
        self.has_results: set[str] = set()
        self.has_gaps: set[str] = set()
        self._model = model
        self._modules = {each.__module__ for each in type(model).__mro__}
        state, action, draw = Value(Row(states)), Value(Row(actions)), Value(Draws())
        self._arguments = {"step": [state, action, draw], "is_allowed": [state, action], "start": [state, draw]}

        for _ in range(MOST_PASSES):
            list_items = dict(self.code.list_items)
            self.code.instructions.clear()
            self.places.clear()
            self.has_results.clear()
            self.has_gaps.clear()
            for name in methods:
                self._add_method(name)
            if self.code.list_items == list_items:
                return
        self.has_results.clear()

    def _add_method(self, name: str) -> None:
        code = self.code
        code.add(Label(name))
        code.call(runtime.free_all)
        code.add(Copy(ROUNDS, 0.0))
        code.statement = name
        first_place = len(self.places)

        def end_with(result: Value) -> None:
            code.add(Return(*self._as_result_of(name, result)))
            self.has_results.add(name)

        first_instruction = len(code.instructions)
        try:
            method = self.outside.attribute(self._model, name)
            function = method.kind.value if isinstance(method, Value) and isinstance(method.kind, Known) else None
            self.frame_of(function, self._arguments[name], {}, callers=()).translate(end_with)
        except NotAllowed as error:
            del code.instructions[first_instruction:]
            self.hand_over(Place(f"{type(self._model).__name__}.{name}", 1, str(error)))
        if any(place.advice for place in self.places[first_place:]):
            self.has_gaps.add(name)

    def _as_result_of(self, name: str, result: Value) -> tuple[Operand, Operand]:
        kind = result.kind
        if name == "start" and (kind == NONE or isinstance(kind, Row)):
            return 0.0, 0.0
        if name != "start" and isinstance(kind, Number):
            return result.operand, 1.0
        if name == "step" and isinstance(kind, Tuple) and kind.is_by_place and kind.container is not list:
            numbers = sequences.places(self.code, result)
            if len(numbers) == 2 and all(isinstance(number.kind, Number) for number in numbers):
                return numbers[0].operand, numbers[1].operand
        raise refusal(kind, f"let {name} return numbers on every path")

    def is_own(self, function: object) -> bool:
        """Return whether it is a function or a method whose code is translated."""
        if isinstance(function, MethodType):
            function = function.__func__
        return isinstance(function, FunctionType) and (is_users_own(function) or function.__module__ in self._modules)

    def frame_of(
        self, function: Any, arguments: list[Value], keywords: dict[str, Value], callers: tuple[CodeType, ...]
    ) -> "_Frame":
        if not self.is_own(function):
            raise NotAllowed("make it an ordinary method")
        if isinstance(function, MethodType):
            arguments = [Value(Known(function.__self__)), *arguments]
            if isinstance(function.__self__, tuple | int):
                raise NotAllowed("make it a function of its own")
            function = function.__func__
        self.outside.code_of(function)
        variables = _bound(function, arguments, keywords)
        for name in _signature(function).parameters:
            if name not in variables:
                variables[name] = self.outside.default(function, name)
        return _Frame(self, function, function.__code__, variables, callers)

    def mark(self, place: Place) -> None:
        self.code.call(runtime.store, float(runtime.PLACE), float(len(self.places)))
        self.places.append(place)

    def hand_over(self, place: Place) -> None:
        self.mark(place)
        self.code.call(runtime.hand_over)
        self.code.add(Return(0.0, 0.0))


def _signature(function: FunctionType) -> inspect.Signature:
    """Return that of its own code, whatever a decorator says that it is."""
    bare = FunctionType(function.__code__, {}, None, function.__defaults__, function.__closure__)
    bare.__kwdefaults__ = function.__kwdefaults__
    return inspect.signature(bare)


def _bound(function: FunctionType, arguments: list[Value], keywords: dict[str, Value]) -> dict[str, Value]:
    if function.__code__.co_flags & (inspect.CO_VARARGS | inspect.CO_VARKEYWORDS):
        raise NotAllowed(f"name each argument of {function.__name__}, in place of *args and **kwargs")
    try:
        return dict(_signature(function).bind(*arguments, **keywords).arguments)
    except TypeError as error:
        raise NotAllowed(str(error)) from None


@dataclass
class _Variables:
    """Holds the variables of one function, at one point of it."""

    kinds: dict[str, Kind] = field(default_factory=dict)
    assigned: set[str] = field(default_factory=set)
    """Those that have a value on every path."""

    def merged_with(self, other: "_Variables") -> "_Variables":
        kinds = self.kinds | other.kinds
        for name in self.kinds.keys() & other.kinds.keys():
            kinds[name] = merged(self.kinds[name], other.kinds[name])
        return _Variables(kinds, self.assigned & other.assigned)


class _NoResult(Exception):
    """The function that is called hands over on every path, so nothing after the call is reached."""


class _Frame:
    """One call of a function. `function` has the globals and the cells, which an inner function shares."""

    def __init__(
        self,
        translation: Translation,
        function: FunctionType,
        bytecode: CodeType,
        arguments: dict[str, Value],
        callers: tuple[CodeType, ...],
    ) -> None:
        if bytecode in callers:
            raise NotAllowed("write a loop in place of a function that calls itself")
        if len(translation.code.instructions) > MOST_INSTRUCTIONS:
            raise NotAllowed("the step is too long with all its calls copied in; make the calls in a loop")
        self._translation = translation
        self._code = translation.code
        self._outside = translation.outside
        self._function = function
        self._bytecode = bytecode
        self._arguments = arguments
        self._callers = (*callers, bytecode)
        self._name = f"{self._code.statement}/"
        self._variables = _Variables()
        self._on_arrival: dict[int, _Variables] = {}
        self._label = 0
        self._has_widened = False
        self._on_yield: Callable[[Value], None] | None = None

    # Blocks

    def translate(self, on_return: Callable[[Value], None], on_yield: Callable[[Value], None] | None = None) -> None:
        self._on_yield = on_yield
        try:
            is_generator = bool(self._bytecode.co_flags & (inspect.CO_GENERATOR | inspect.CO_COROUTINE))
            if is_generator != (on_yield is not None):
                raise NotAllowed("let it return a list")
            blocks = blocks_of(self._bytecode)
        except NotAllowed as error:
            self._translation.hand_over(self._place(self._bytecode.co_firstlineno, str(error)))
            return

        for name in _named_variables(blocks):
            self._code.add(Copy(self._name + name, math.nan))
        self._on_arrival[min(blocks)] = _Variables()
        first_instruction = len(self._code.instructions)
        first_place = len(self._translation.places)
        for _ in range(MOST_PASSES):
            self._has_widened = False
            for label in sorted(blocks):
                if label in self._on_arrival:
                    self._add_block(label, blocks[label], on_return)
            if not self._has_widened:
                return
            del self._code.instructions[first_instruction:]
            del self._translation.places[first_place:]
        raise NotAllowed("let each variable hold one kind of value")

    def _add_block(self, label: int, block: ir.Block, on_return: Callable[[Value], None]) -> None:
        arriving = self._on_arrival[label]
        self._variables = _Variables(dict(arriving.kinds), set(arriving.assigned))
        self._label = label
        self._code.add(Label(f"{self._name}{label}"))
        for number, statement in enumerate(block.body):
            place = self._place(statement.loc.line)
            if number == 0 or place != self._translation.places[-1]:
                self._translation.mark(place)
            self._code.statement = f"{self._name}{label}.{number}"
            first_instruction = len(self._code.instructions)
            try:
                self._add_statement(statement, on_return)
            except NotAllowed as error:
                del self._code.instructions[first_instruction:]
                self._translation.hand_over(place._replace(advice=str(error)))
                return
            except _NoResult:
                return

    def _place(self, line: int, advice: str = "") -> Place:
        return Place(self._bytecode.co_filename, line, advice)

    def _go_to(self, label: int) -> str:
        """Return its name, and let its block allow for the present variables."""
        kinds = {name: kind for name, kind in self._variables.kinds.items() if _outlasts_its_block(name)}
        arriving = _Variables(kinds, self._variables.assigned & kinds.keys())
        if label in self._on_arrival:
            arriving = self._on_arrival[label].merged_with(arriving)
        if label <= self._label:
            self._code.add(Copy(ROUNDS, self._code.call(runtime.count_round, ROUNDS)))
            self._has_widened |= arriving != self._on_arrival.get(label)
        self._on_arrival[label] = arriving
        return f"{self._name}{label}"

    # Statements

    def _add_statement(self, statement: ir.Stmt, on_return: Callable[[Value], None]) -> None:
        code = self._code
        match statement:
            case ir.Assign():
                self._assign(statement.target.name, self._value_of(statement.value))
            case ir.SetItem():
                self._set_item(self._read(statement.target), self._read(statement.index), self._read(statement.value))
            case ir.SetAttr():
                self._set_part(self._read(statement.target), statement.attr, self._read(statement.value))
            case ir.Jump():
                code.add(Jump(self._go_to(statement.target)))
            case ir.Branch():
                is_true = sequences.truth(code, self._read(statement.cond))
                if isinstance(is_true, float):
                    code.add(Jump(self._go_to(statement.truebr if is_true else statement.falsebr)))
                else:
                    code.add(Branch(is_true, self._go_to(statement.truebr), self._go_to(statement.falsebr)))
            case ir.Return():
                on_return(self._read(statement.value))
            case _:
                raise NotAllowed("leave this statement out")

    def _assign(self, name: str, value: Value) -> None:
        if not _is_temporary(name):
            value = self._kept(value)
        kind = value.kind
        if not _is_temporary(name):
            if isinstance(kind, UsedUp) and not self._is_comprehensions_iterator(name):
                raise NotAllowed(sequences.USED_UP)
            if isinstance(kind, Number):
                kind = Number(kind.types)
        self._variables.kinds[name] = kind
        self._variables.assigned.add(name)
        self._code.add(Copy(self._name + name, value.operand))

    def _kept(self, value: Value) -> Value:
        if isinstance(value.kind, LooseTuple):
            return sequences.new_tuple(self._code, list(map(Value, value.kind.items, value.kind.variables)))
        return value

    def _is_comprehensions_iterator(self, name: str) -> bool:
        return name == "implicit0" and self._bytecode.co_varnames[:1] == (".0",)

    def _read(self, variable: ir.Var) -> Value:
        return self._variable(variable.name)

    def _variable(self, name: str) -> Value:
        if name not in self._variables.kinds:
            raise NotAllowed(UNASSIGNED)
        if name not in self._variables.assigned:
            self._code.call(runtime.require_assigned, self._name + name)
        return Value(self._variables.kinds[name], self._name + name)

    def _set_item(self, container: Value, index: Value, value: Value) -> None:
        if isinstance(container.kind, Row):
            self._set_part(container, _text(index), value)
        else:
            sequences.set_item(self._code, container, index, value)

    def _set_part(self, owner: Value, name: str, value: Value) -> None:
        if not isinstance(owner.kind, Row):
            raise refusal(owner.kind, sequences.READ_ONLY)
        part = self._outside.part(owner.kind.layout, name)
        if isinstance(part.kind, Array):
            sequences.assign(self._code, part, value)
        else:
            self._code.call(runtime.store, part.operand, sequences.as_stored(self._code, frozenset({np.int64}), value))

    # Values

    def _value_of(self, source: ir.Inst) -> Value:
        match source:
            case ir.Var():
                return self._read(source)
            case ir.Arg():
                return self._arguments[self._bytecode.co_varnames[source.index]]
            case ir.Const():
                return self._outside.literal(source.value)
            case ir.Global() if source.value is BY_NAME:
                return self._outside.global_name(self._function, source.name)
            case ir.Global():
                return Value(Known(source.value))
            case ir.FreeVar():
                return self._free_variable(source.name)
            case ir.Yield() if self._on_yield:
                self._on_yield(self._read(source.value))
                return Value(NONE)
            case ir.Expr():
                return self._expression(source)
        raise NotAllowed("leave this expression out")

    def _free_variable(self, name: str) -> Value:
        if self._bytecode is not self._function.__code__:  # an inner function is given them like arguments
            return self._arguments[name]
        assert self._function.__closure__ is not None
        return self._outside.enclosed(self._function.__closure__[self._bytecode.co_freevars.index(name)])

    def _expression(self, expression: ir.Expr) -> Value:
        code = self._code
        read = self._read
        match expression.op:
            case "binop":
                return calls.binary(code, expression.fn, read(expression.lhs), read(expression.rhs))
            case "inplace_binop":
                left, right = read(expression.lhs), read(expression.rhs)
                return calls.in_place(code, expression.fn, expression.immutable_fn, left, right)
            case "unary":
                return calls.unary(code, expression.fn, read(expression.value))
            case "undef":  # what a comprehension puts back into its variable afterwards
                return Value(Unusable(UNASSIGNED))
            case "cast":
                return read(expression.value)
            case "getattr":
                return self._attribute(read(expression.value), expression.attr)
            case "getitem":
                return self._item(read(expression.value), read(expression.index))
            case "static_getitem" if type(expression.index) is int:
                return self._item(read(expression.value), self._outside.literal(expression.index))
            case "build_tuple":
                return sequences.new_tuple(code, [read(item) for item in expression.items])
            case "build_list":
                return sequences.new_list(code, [read(item) for item in expression.items])
            case "exhaust_iter":
                return self._unpacked(read(expression.value), expression.count)
            case "getiter":
                return self._iterator(read(expression.value))
            case "iternext":
                return self._next_item(read(expression.value))
            case "pair_first" | "pair_second":
                pair = read(expression.value)
                assert isinstance(pair.kind, NextItem)
                is_item = expression.op == "pair_first"
                return Value(pair.kind.item, pair.operand) if is_item else Value(BOOL, pair.kind.exists)
            case "make_function" if expression.defaults is None:
                return Value(InnerFunction(expression.code, self._name))
            case "call" if expression.vararg is None and expression.varkwarg is None:
                keywords = {name: read(value) for name, value in expression.kws}
                return self._call(read(expression.func), [read(each) for each in expression.args], keywords)
        raise NotAllowed("write it with numbers, tuples, lists and arrays, and name each argument of a call")

    def _attribute(self, owner: Value, name: str) -> Value:
        if isinstance(owner.kind, Row):
            part = self._outside.part(owner.kind.layout, name)
            return part if isinstance(part.kind, Array) else Value(INT, self._code.call(runtime.load, part.operand))
        if not isinstance(owner.kind, Known):
            return calls.attribute(self._code, owner, name)
        found = self._outside.attribute(owner.kind.value, name)
        if isinstance(found, property):
            return self._call(Value(Known(found.fget)), [owner], {})
        return found

    def _item(self, container: Value, index: Value) -> Value:
        if isinstance(container.kind, Row):
            return self._attribute(container, _text(index))
        if isinstance(container.kind, LooseTuple) and isinstance(index.kind, Number) and index.kind.literal is not None:
            place = int(index.kind.literal)
            return Value(container.kind.items[place], container.kind.variables[place])
        if isinstance(container.kind, Known) and type(container.kind.value) is dict:
            return self._outside.entry(container.kind.value, _text(index))
        return sequences.get_item(self._code, container, index)

    def _unpacked(self, sequence: Value, count: int) -> Value:
        if isinstance(sequence.kind, LooseTuple) and len(sequence.kind.items) == count:
            return sequence
        if isinstance(sequence.kind, UsedUp | Array):
            sequence = sequences.as_list(self._code, sequence)
        self._code.call(runtime.require_same, sequences.length(self._code, sequence), float(count))
        return sequence

    def _iterator(self, iterable: Value) -> Value:
        if isinstance(iterable.kind, Iterator):
            return iterable
        sequences.length(self._code, iterable)
        position = f"{self._code.statement} position"
        self._code.add(Copy(position, 0.0))
        return Value(Iterator(iterable.kind, position), iterable.operand)

    def _next_item(self, iterator: Value) -> Value:
        if not isinstance(iterator.kind, Iterator):
            raise refusal(iterator.kind)
        code = self._code
        iterable = Value(iterator.kind.source, iterator.operand)
        position = iterator.kind.position
        exists = code.call(lt, position, sequences.length(code, iterable))
        with code.when(exists):
            if isinstance(iterable.kind, Enumerate | Zip):
                parts = sequences.items_at(code, iterable, position)
                item = Value(LooseTuple(tuple(part.kind for part in parts), sequences.in_variables(code, parts)))
            else:
                item = sequences.item_at(code, iterable, position)
            code.add(Copy(position, code.call(add, position, 1.0)))
        return Value(NextItem(item.kind, exists), item.operand)

    # Calls

    def _call(self, callee: Value, arguments: list[Value], keywords: dict[str, Value]) -> Value:
        kind = callee.kind
        if isinstance(kind, Method):
            return calls.call_method(self._code, callee, arguments, keywords)
        if isinstance(kind, InnerFunction) and kind.code.co_name == "<genexpr>":
            return Value(Generator(kind, arguments[0].kind), arguments[0].operand)
        if isinstance(kind, InnerFunction):
            return self._result_of(self._inner_frame(kind, arguments, keywords))
        if not isinstance(kind, Known):
            raise refusal(kind, "call functions and methods by their names")
        if self._translation.is_own(kind.value):
            return self._result_of(self._translation.frame_of(kind.value, arguments, keywords, self._callers))
        if kind.value is super and not arguments:
            return self._super()
        takes_a_generator = any(kind.value is function for function in TAKES_A_GENERATOR)
        if takes_a_generator and len(arguments) == 1 and isinstance(arguments[0].kind, Generator):
            arguments = [self._generated(arguments[0], kind.value)]
        return calls.call(self._code, kind.value, arguments, keywords)

    def _super(self) -> Value:
        kinds = []
        if "__class__" in self._bytecode.co_freevars and self._bytecode.co_argcount:
            kinds = [self._free_variable("__class__").kind, self._variable(self._bytecode.co_varnames[0]).kind]
        known = [kind.value for kind in kinds if isinstance(kind, Known)]
        if len(known) != 2 or not isinstance(known[1], known[0]):
            raise NotAllowed("call super() in an ordinary method")
        return Value(Known(super(*known)))

    def _inner_frame(self, inner: InnerFunction, arguments: list[Value], keywords: dict[str, Value]) -> "_Frame":
        if inner.frame != self._name or keywords or len(arguments) != inner.code.co_argcount:
            raise NotAllowed("make the inner function a method")
        if inner.code.co_kwonlyargcount or inner.code.co_flags & (inspect.CO_VARARGS | inspect.CO_VARKEYWORDS):
            raise NotAllowed("make the inner function a method")
        given = dict(zip(inner.code.co_varnames, arguments, strict=False))
        for name in inner.code.co_freevars:
            given[name] = self._free_variable(name) if name in self._bytecode.co_freevars else self._variable(name)
        return _Frame(self._translation, self._function, inner.code, given, self._callers)

    def _result_of(self, frame: "_Frame") -> Value:
        code = self._code
        statement = code.statement
        kinds = []

        def on_return(result: Value) -> None:
            if isinstance(result.kind, UsedUp):
                raise NotAllowed(sequences.USED_UP)
            kinds.append(result.kind)
            code.add(Copy(f"{statement} result", result.operand))
            code.add(Jump(f"{statement} end"))

        frame.translate(on_return)
        code.statement = statement
        if not kinds:
            raise _NoResult
        code.add(Label(f"{statement} end"))
        return Value(merged(*kinds), f"{statement} result")

    def _generated(self, generator: Value, consumer: object) -> Value:
        """Return a generator's items as a list, as far as the function that takes them would ask for them."""
        assert isinstance(generator.kind, Generator)
        code = self._code
        statement = code.statement
        items = sequences.new_list(code)

        def on_yield(item: Value) -> None:
            sequences.append(code, items, item)
            if consumer is any or consumer is all:
                is_decided = calls.unary(code, not_, item).operand if consumer is all else sequences.truth(code, item)
                with code.when(is_decided):
                    code.add(Jump(f"{statement} end"))

        iterator = Value(generator.kind.iterator, generator.operand)
        frame = self._inner_frame(generator.kind.function, [iterator], {})
        frame.translate(lambda _: code.add(Jump(f"{statement} end")), on_yield)
        code.statement = statement
        code.add(Label(f"{statement} end"))
        return items


def _is_temporary(name: str) -> bool:
    return name.startswith("$")


def _outlasts_its_block(name: str) -> bool:
    return not _is_temporary(name) or name.startswith("$phi")


def _named_variables(blocks: dict[int, ir.Block]) -> list[str]:
    targets = [each.target.name for block in blocks.values() for each in block.body if isinstance(each, ir.Assign)]
    return [name for name in dict.fromkeys(targets) if _outlasts_its_block(name)]


def _text(index: Value) -> str:
    if not (isinstance(index.kind, Known) and type(index.kind.value) is str):
        raise NotAllowed("look values up in a tuple or an array, or in a dict by a fixed name")
    return index.kind.value
