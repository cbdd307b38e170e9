"""Decision forest choice models: learn how customers choose, and find the best assortment.

The public API is the names here, `dfchoice.plots` and `dfchoice.testing`; every other module is
private. Names are imported on first use, so that serving a model never loads a solver.
"""

import ast
import importlib
import pkgutil

__version__ = "0.1.0"

# __init__.pyi lists the names, for type checkers and for this table of their modules.
_MODULE_OF = {
    alias.name: statement.module
    for statement in ast.parse(pkgutil.get_data(__name__, "__init__.pyi")).body
    if isinstance(statement, ast.ImportFrom) and statement.module != __name__
    for alias in statement.names
}
__all__ = sorted(_MODULE_OF)


def __getattr__(name: str) -> object:
    if name in ("plots", "testing"):
        return importlib.import_module(f"dfchoice.{name}")
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'dfchoice' has no attribute {name!r}")
    globals()[name] = getattr(importlib.import_module(_MODULE_OF[name]), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__", "plots", "testing"]
