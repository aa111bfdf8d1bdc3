"""Pure functions that know no network.

They take numbers and arrays and import no other layer, so each is tested against a closed form or
brute force. Schemes may import this package, and the names in each module's `__all__` are stable.

| Module | Holds |
| --- | --- |
| `intervals` | Confidence intervals |
| `gf2`, `gf65536` | Arithmetic in finite fields, with inner loops in `compiled` where it is built |
| `solver` | Mixed-integer programs, by HiGHS |
| `dbitflip` | A mechanism of local differential privacy, and its estimator |
| `arrays`, `popularity` | The types of arrays, and Zipf's law. Import those from this package |
"""

from edgeemu.maths.arrays import Bools, Floats, Ints, grown
from edgeemu.maths.popularity import zipf

__all__ = ["Bools", "Floats", "Ints", "grown", "zipf"]
