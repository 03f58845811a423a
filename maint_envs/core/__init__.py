"""The interface between a family of models and the rest of the package, and what models and results are made of.

__init__.pyi lists the public part, from which another package can build a family.
"""

import lazy_loader as _lazy

__getattr__, __dir__, __all__ = _lazy.attach_stub(__name__, __file__)
