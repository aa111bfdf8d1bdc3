"""The loop over a host's events, twice: `plain` to read and to fall back on, `compiled` to run.

The two have the same methods, and tests hold them to equal traces. Both refuse bad calls through
`checks`, so they fail in the same words. A change to one needs the same change to the other.
`requests` is the plain form of the users' common path, which each kernel offers to its nodes.
"""

import importlib

from edgeemu.compiled_modules import KERNEL
from edgeemu.engine.kernel.plain import Kernel
from edgeemu.kernel_choice import choose


def kernel_class() -> type[Kernel]:
    """The kernel that this process runs."""
    if choose().name == "python":
        return Kernel
    compiled: type[Kernel] = importlib.import_module(KERNEL).Kernel
    return compiled
