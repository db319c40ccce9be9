"""Masks that a file holds as columns of their own: astropy writes that of NAME as NAME.mask, in every format."""

from collections.abc import Collection, Iterator, Sequence

import numpy as np

from ensemble.catalogs.formats.table import RowBlock, Table, blaming, with_missing

MASK_SUFFIX = ".mask"


def mask_of(table: Table, name: str) -> str | None:
    """The column that is true where this one is masked, if the file has one."""
    widths = {**table.unlisted, **table.widths}
    wanted = name + MASK_SUFFIX
    # Letter case is ignored, unless the mask is that of another column, as Z.mask is beside z and Z.
    in_any_case = [other for other in widths if other.lower() == wanted.lower()]
    for mask in sorted(in_any_case, key=lambda other: other != wanted):
        owner = mask[: -len(MASK_SUFFIX)]
        is_its_own = owner == name or owner not in widths
        if is_its_own and widths[mask] in (1, widths[name]):
            return mask
    return None


def masked_blocks(
    table: Table, names: Sequence[str], rank: int = 0, size: int = 1, unmasked: Collection[str] = ()
) -> Iterator[RowBlock]:
    """As `Table.blocks`, with the masks applied to all but the `unmasked` columns. Any failure is an InputError."""
    masks = {name: mask_of(table, name) for name in names if name not in unmasked}
    wanted = list(dict.fromkeys([*names, *filter(None, masks.values())]))
    with blaming(table.path):
        for stored in table.blocks(wanted, rank, size):
            block = {name: stored[name] for name in names}
            for name, mask in masks.items():
                if mask:
                    block[name] = _masked(stored[name], stored[mask])
            yield block


def _masked(values: np.ndarray, mask: np.ndarray) -> np.ndarray:
    missing = np.ma.getdata(mask) != 0
    if missing.ndim > values.ndim:
        missing = missing[:, 0]
    elif missing.ndim < values.ndim:
        missing = missing[:, None]
    return with_missing(values, missing)
