"""What all models share. __init__.pyi lists the public part, from which another package can build a family."""

import lazy_loader as _lazy

__getattr__, __dir__, __all__ = _lazy.attach_stub(__name__, __file__)
