"""Arrow's arrays as NumPy's, for the readers of Parquet and text."""

from typing import TYPE_CHECKING

import numpy as np

from ensemble.catalogs.formats.table import with_missing

if TYPE_CHECKING:
    import pyarrow as pa


def from_arrow(array: "pa.Array") -> np.ndarray:
    """The values of an Arrow array, with the nulls of numbers masked. Its to_numpy would import pandas."""
    if is_arrow_text(array.type):
        return _texts(array)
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


def is_arrow_text(kind: "pa.DataType") -> bool:
    """Whether a type is one of strings or bytes, or of categories that are."""
    from pyarrow import types

    name = str(kind.value_type if types.is_dictionary(kind) else kind)
    return name.removeprefix("large_").startswith(("string", "binary", "fixed_size_binary"))


def _texts(array: "pa.Array") -> np.ndarray:
    """Each distinct text is converted once. A null is the empty text."""
    coded = array.dictionary_encode()
    distinct = [text.encode() if isinstance(text, str) else text or b"" for text in coded.dictionary.to_pylist()]
    codes = np.ma.filled(from_arrow(coded.indices), len(distinct))
    return np.array([*distinct, b""])[codes.astype(np.intp)]


def _bits(buffer: "pa.Buffer", array: "pa.Array") -> np.ndarray:
    """One bit of a buffer for each entry of an array."""
    bits = np.unpackbits(np.frombuffer(buffer, np.uint8), bitorder="little")
    return bits[array.offset : array.offset + len(array)]
