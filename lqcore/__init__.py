"""Adaptive control of linear-quadratic systems: RBMLE, its rivals, and fair comparisons.

The files in this folder are the paper. Start with `loop.py` and `policies.py`. Each subfolder adds
something that the paper does not need, or does the arithmetic for it.

Names load on first use, so that importing lqcore is quick and compiles nothing. `__init__.pyi`
lists them, for the loader and for type checkers alike.
"""

import lazy_loader

from lqcore.support import old_pickles

__version__ = "0.9.0"

old_pickles.register()

# This comes last, because under EAGER_IMPORT=1 it imports every public name at once.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
