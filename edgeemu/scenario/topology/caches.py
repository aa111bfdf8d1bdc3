"""What each cell's cache holds, where `cells.cache` is given in bytes."""

from typing import Final

import numpy as np

from edgeemu.errors import InputError
from edgeemu.maths import Ints
from edgeemu.scenario.catalog.model import Catalog
from edgeemu.scenario.inputs import Inputs
from edgeemu.scenario.schema.settings import LARGEST, shown
from edgeemu.scenario.schema.tables import CellSettings
from edgeemu.scenario.schema.units import UNITS, format_quantity, parse_quantity

KEY: Final = "cells.cache"


def bytes_given(cells: CellSettings) -> int | list[int] | None:
    """`cells.cache` in bytes, or None if it counts files."""
    values = cells.cache if isinstance(cells.cache, list) else [cells.cache]
    texts = [each for each in values if isinstance(each, str)]
    if not texts:
        return None
    sizes = [parse_capacity(text, KEY) for text in texts]
    if len(texts) < len(values):
        raise InputError(
            f"{KEY}: it mixes counts of files with sizes. Give all in one way, "
            'and write an empty cache among sizes as "0 B".'
        )
    return sizes if isinstance(cells.cache, list) else sizes[0]


def parse_capacity(text: str, key: str) -> int:
    """The bytes of a `Capacity` that is given as a size. `key` is the setting to blame."""
    size = parse_quantity(text, "size")
    if size is None or not 0 <= size <= LARGEST:
        raise InputError(
            f"{key}: expected a whole number of files, or a size from 0 B to "
            f"{format_quantity(LARGEST, 'size')} with a unit ({', '.join(UNITS['size'])}), "
            f'such as "10 MB", but got {shown(text)}.'
        )
    return int(size)


def mean_files(cache_bytes: Ints, catalog: Catalog, inputs: Inputs) -> Ints:
    """How many files of mean length fit in each cache, at most the catalog's."""
    lengths = catalog.lengths
    total = catalog.payload * catalog.files if lengths is None else int(lengths.sum())
    fitting = [
        catalog.files if size >= total else size * catalog.files // total
        for size in cache_bytes.tolist()
    ]
    if lengths is None and fitting:
        counts = " to ".join(f"{count:,}" for count in sorted({min(fitting), max(fitting)}))
        inputs.warnings.append(
            f"{KEY} is in bytes, but files have equal lengths, so each counts as "
            f"{catalog.payload:,} B and a cell holds {counts} of the {catalog.files:,} files. "
            'Set catalog.lengths = "real", or give a count of files.'
        )
    return np.array(fitting, np.int64)
