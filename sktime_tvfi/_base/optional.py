"""Libraries that only some features need."""

import importlib
from types import ModuleType


def require(module: str, feature: str, extra: str = "diagnostics") -> ModuleType:
    """Import a library of an extra, or say how to get it."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        library = module.partition(".")[0]
        raise ModuleNotFoundError(
            f"{feature} needs {library}. Install sktime-tvfi's {extra} extra, or run: "
            f"pip install {library}"
        ) from error
