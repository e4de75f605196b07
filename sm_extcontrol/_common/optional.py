"""Import an optional library, or say how to install it."""

import importlib
from types import ModuleType


def require(module: str, extra: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        library = module.partition(".")[0]
        raise ImportError(
            f"This needs {library}. Run `pip install {library}`, or "
            f'`pip install ".[{extra}]"` in a checkout of sm_extcontrol.'
        ) from error
