"""Importing optional packages on use."""

import importlib
from types import ModuleType


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{purpose} needs {module.partition('.')[0]}, which cannot be imported; install the extra "
            f'fastfrac[{extra}] with: pip install ".[{extra}]" (in the fastfrac checkout)'
        ) from error
