"""Gymnasium environments for maintenance, inspection and replacement, scored against the optimum."""

import lazy_loader as _lazy

from maint_envs.envs.registration import register_installed as _register_installed

__version__ = "0.1.0"

# __init__.pyi lists the public names. Each loads on first use, so that registering imports neither SciPy nor Numba.
__getattr__, __dir__, __all__ = _lazy.attach_stub(__name__, __file__)

_register_installed()
