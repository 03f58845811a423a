"""A function's bytecode as blocks of simple statements. Numba's front end reads it, for every version of Python.

The bytecode is what Python runs. The source text would not do, since it may be missing or have been edited since.
"""

import dis
import inspect
import warnings
from functools import lru_cache
from types import CellType, CodeType, FunctionType
from typing import Any

from numba.core import bytecode, interpreter

from maint_envs.steps.compiler.kinds import NotAllowed

BY_NAME = object()
"""In a statement, the value of each global that the code names. Any other value is one that Numba has put in."""


class _LiteralInterpreter(interpreter.Interpreter):
    def _remove_unused_temporaries(self) -> None:
        """Keep them all. Numba's shortcut loses the value of `(x := y)`."""


@lru_cache(maxsize=256)
def blocks_of(code: CodeType) -> dict[int, Any]:
    """Return the blocks of Numba's intermediate representation by their labels. They must not be changed."""
    for instruction in dis.get_instructions(code):
        changes_cell = instruction.opname in ("STORE_DEREF", "DELETE_DEREF") and instruction.argval in code.co_freevars
        if changes_cell or instruction.opname in ("STORE_GLOBAL", "DELETE_GLOBAL"):
            raise NotAllowed("it assigns to a variable of another function or module; return the value instead")
        if instruction.opname == "PUSH_EXC_INFO":
            raise NotAllowed("write this function without `try` and `with`")
        if instruction.opname == "IMPORT_NAME":
            raise NotAllowed("move its imports to the top of the file")

    cells = tuple(CellType(BY_NAME) for _ in code.co_freevars)
    if not code.co_flags & inspect.CO_GENERATOR:
        code = code.replace(co_exceptiontable=b"")  # it only tidies up after an error, and those are handed over
    function = FunctionType(code, dict.fromkeys(code.co_names, BY_NAME), closure=cells)
    try:
        with warnings.catch_warnings(action="ignore"):
            identity = bytecode.FunctionIdentity.from_function(function)
            return _LiteralInterpreter(identity).interpret(bytecode.ByteCode(identity)).blocks
    except Exception:  # Numba fails in many ways
        raise NotAllowed("write this function with plain assignments, `if`, `for` and `while`") from None
