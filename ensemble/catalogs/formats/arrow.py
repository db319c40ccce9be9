"""Arrow's arrays as NumPy's, for the readers of Parquet and text."""

from typing import TYPE_CHECKING

import numpy as np

from ensemble.catalogs.formats.table import with_missing

if TYPE_CHECKING:
    import pyarrow as pa


def from_arrow(array: "pa.Array") -> np.ndarray:
    """The values of an Arrow array of numbers or booleans, with its nulls masked. Its to_numpy would import pandas."""
    if not len(array):
        return np.empty(0)
    validity, data = array.buffers()
    if array.type.bit_width == 1:
        values = _bits(data, array)
    else:
        type_name = str(array.type)
        kind = type_name[0] if "int" in type_name else "f"
        from_start = np.frombuffer(data, f"{kind}{array.type.byte_width}", array.offset + len(array))
        values = from_start[array.offset :]
    return with_missing(values, _bits(validity, array) == 0) if array.null_count else values


def _bits(buffer: "pa.Buffer", array: "pa.Array") -> np.ndarray:
    """One bit of a buffer for each entry of an array."""
    bits = np.unpackbits(np.frombuffer(buffer, np.uint8), bitorder="little")
    return bits[array.offset : array.offset + len(array)]
