"""Exact robust shortest paths.

The names in `__init__.pyi` are the public interface; every submodule is private. Each name is
imported when it is first used, so that the command line starts at once.
"""

import importlib
import sys

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

# Pyomo loads no solvers by itself. One who has not imported it yet gets ours with the first path.
if "pyomo.opt" in sys.modules:
    importlib.import_module("robustsp.solvers.plugin")
