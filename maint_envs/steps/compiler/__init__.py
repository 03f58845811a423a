"""From a step model's Python to machine code that means the same.

Only what is listed in `numbers`, `sequences` and `calls` is translated. In place of anything else, and wherever a
number overflows or Python would raise an error, the machine code *hands over*: it stops, and plain Python takes that
step again. So machine code gives the result of plain Python, or none.

- `kinds`: what is known of a value before the step runs.
- `instructions`: the simple code that Python is translated into.
- `runtime`: the memory of that code, and the operations that it calls.
- `outside`: the parameters, constants and functions that a step reads.
- `numbers`, `sequences` and `calls`: what is allowed, and the instructions for it.
- `bytecode`: a function as blocks of simple statements.
- `translation`: following a function's statements and its calls.
- `machine_code`: from instructions to machine code, through Numba.
"""
