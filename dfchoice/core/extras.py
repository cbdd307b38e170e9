"""Optional dependencies."""

import importlib
from types import ModuleType

from dfchoice.core.errors import DFChoiceError


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise DFChoiceError(
            f"{purpose} needs the '{extra}' extra: run `pip install \".[{extra}]\"` "
            f"in the dfchoice checkout, or `pip install {package}`"
        ) from error
