"""An emulator for privacy-preserving edge caching: what a scheme costs, and what it really leaks.

The names here are the Python API. `edgeemu.extend` has those for writing a scheme of your own.
"""

import importlib
from typing import TYPE_CHECKING

from edgeemu.version import __version__

if TYPE_CHECKING:
    from edgeemu.errors import InputError, RunError
    from edgeemu.experiments.challenge.run import Challenge, challenge
    from edgeemu.experiments.results import Run, open
    from edgeemu.experiments.run import run
    from edgeemu.experiments.sweep.grid import Sweep, sweep

__all__ = [
    "Challenge",
    "InputError",
    "Run",
    "RunError",
    "Sweep",
    "__version__",
    "challenge",
    "open",
    "run",
    "sweep",
]

# Imported on first use, so that `edgeemu --help` starts at once.
_MODULES = {
    "Challenge": "experiments.challenge.run",
    "challenge": "experiments.challenge.run",
    "InputError": "errors",
    "Run": "experiments.results",
    "RunError": "errors",
    "Sweep": "experiments.sweep.grid",
    "sweep": "experiments.sweep.grid",
    "open": "experiments.results",
    "run": "experiments.run",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _MODULES:
            raise AttributeError(f"module 'edgeemu' has no attribute {name!r}")
        return getattr(importlib.import_module(f"edgeemu.{_MODULES[name]}"), name)
