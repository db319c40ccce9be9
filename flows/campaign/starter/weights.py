"""Which columns are the weights and n(z), and how the known surveys combine them."""

import re

import numpy as np

from ensemble.catalogs import units
from ensemble.catalogs.expressions import parse, quote
from flows.campaign.starter.columns import ColumnSample
from flows.campaign.starter.draft import Draft

# The usual names of each quantity, the best first.
WEIGHT = "weight_all_nofkp weight weights w"
FKP = "weight_fkp w_fkp wfkp fkp fkpweight fkp_weight"
NBAR = "nz nbar nx n_z"
# The factors of each survey's completeness weight.
SDSS = ("weight_systot w_systot wsystot", "weight_noz w_noz wnoz", "weight_cp w_cp wcp")
DESI = ("weight_comp", "weight_sys", "weight_zfail")
PATCHY = ("veto veto_flag vetoflag", "fiber_collision fibre_collision fiber_collisions fibercollision")
PATCHY_P0 = "1e4"

_WEIGHT_LIKE = re.compile(r"weight|^w($|_)|veto|comp|fib(er|re)|mask|status|^col\d+$", re.IGNORECASE)
_EBOSS_NAME = re.compile(r"eboss|dr1[46]", re.IGNORECASE)
_BOSS_NAME = re.compile(r"boss|dr1[012]|cmass|lowz", re.IGNORECASE)


def choose_weights(draft: Draft, data: ColumnSample, randoms: ColumnSample | None) -> None:
    """Choose the completeness weights of the data and of any randoms, or ask for them."""
    known = _known_weights(data, randoms)
    if known:
        weight, reason = known
    else:
        weight = data.expression(WEIGHT) or "1"
        reason = (
            "Going by its name. It should not hold the FKP weight." if weight != "1" else "No column is called WEIGHT."
        )
    total = data.find("weight")
    if known and total and not _adds_nothing(data, total, weight):
        draft.ask(
            "data.weight", f"{reason} But the column {total} differs from it. Give the one that you mean.", weight
        )
    else:
        draft.choose("data.weight", weight, reason + _unused(data, weight))
    if randoms:
        _choose_for_randoms(draft, randoms, weight)


def _factors(columns: ColumnSample, usual: tuple[str, ...]) -> list[str]:
    """Those factors of a known weight that are among the columns."""
    found = [columns.expression(names) for names in usual]
    return [factor for factor in found if factor]


def _known_weights(data: ColumnSample, randoms: ColumnSample | None) -> tuple[str, str] | None:
    """The usual product of a known set of columns, and the reason for it."""
    if data.find("weight_all_nofkp"):  # eBOSS's combined samples hold the product
        return None
    sdss, desi, patchy = (_factors(data, usual) for usual in (SDSS, DESI, PATCHY))
    if len(sdss) == len(SDSS):
        if _is_eboss(data, randoms):
            return " * ".join(sdss), f"The usual weight of eBOSS. That of BOSS is {_boss_weight(sdss)}."
        return _boss_weight(sdss), f"The usual weight of BOSS. That of eBOSS is {' * '.join(sdss)}."
    if len(desi) == len(DESI) and not data.find("weight"):
        return " * ".join(desi), "The usual weight of DESI, whose WEIGHT column these data lack."
    if len(patchy) == len(PATCHY):
        return " * ".join(patchy), "The usual weight of the Patchy mocks."
    return None


def _boss_weight(factors: list[str]) -> str:
    systematic, redshift_failure, close_pair = factors
    return f"{systematic} * ({redshift_failure} + {close_pair} - 1)"


def _is_eboss(data: ColumnSample, randoms: ColumnSample | None) -> bool:
    """BOSS and eBOSS name their columns alike. Only BOSS splits its imaging weight, and only eBOSS weights randoms."""
    if _EBOSS_NAME.search(data.path.name):
        return True
    if _BOSS_NAME.search(data.path.name) or data.find("weight_star weight_seeing"):
        return False
    if _EBOSS_NAME.search(data.path.parent.name):
        return True
    return randoms is not None and len(_factors(randoms, SDSS)) == len(SDSS)


def _adds_nothing(columns: ColumnSample, name: str, weight: str) -> bool:
    """Whether a column is 1 throughout, or is the expression `weight` up to a factor."""
    values = columns.values(name)
    product = parse(weight).evaluate(lambda column: columns.values(column.name))
    if (values == 1).all():
        return True
    return values.shape == product.shape and np.allclose(values * product.sum(), product * values.sum(), rtol=1e-3)


def _unused(columns: ColumnSample, weight: str) -> str:
    """A sentence on the columns that look like weights, but are not in this one. Empty if there are none."""
    used = {column.name for column in parse(weight).columns} | {columns.find(FKP)}
    unused = [name for name in columns.widths if _WEIGHT_LIKE.search(name) and name not in used]
    if not unused:
        return ""
    return f" Not used: {', '.join(unused[:20])}; if the weight should hold any of these, put them in."


def _choose_for_randoms(draft: Draft, randoms: ColumnSample, of_data: str) -> None:
    """The randoms take the data's weight if they have its columns, and otherwise what they have of it."""
    wanted = [column.name for column in parse(of_data).columns]
    present = [name for name in wanted if randoms.find(name.lower())]
    own = randoms.expression(WEIGHT)
    unnamed = [name for name in randoms.widths if re.fullmatch(r"col\d+", name)]
    patchy = _factors(randoms, PATCHY)
    if wanted and present == wanted:
        if draft.value("data.weight") is None:
            draft.put("randoms.weight", None, "by default the same as the data's")
    elif own:
        draft.choose("randoms.weight", own, "The randoms' own weight column.")
    elif present:
        missing = ", ".join(name for name in wanted if name not in present)
        draft.choose("randoms.weight", " * ".join(map(quote, present)), f"The randoms lack {missing}.")
    elif len(patchy) == len(PATCHY):
        draft.choose("randoms.weight", " * ".join(patchy), "The usual weight of Patchy's randoms.")
    elif wanted and unnamed:
        question = f"The data have weights, and the randoms unnamed columns ({', '.join(unnamed)}). Give theirs, or 1."
        draft.ask("randoms.weight", question)
    elif wanted:
        draft.choose("randoms.weight", "1", "The randoms have none of the data's weights." + _unused(randoms, "1"))


def choose_fkp(draft: Draft, data: ColumnSample, randoms: ColumnSample | None) -> None:
    """Choose FKP weights if both catalogs hold them or can compute them alike."""
    mine = _fkp(data, randoms or data)
    theirs = _fkp(randoms, data) if randoms else mine
    if mine and theirs:
        draft.choose("data.fkp", *mine)
        if theirs[0] != mine[0]:
            draft.choose("randoms.fkp", *theirs)
    else:
        owner = "randoms" if mine else "data"
        draft.choose("data.fkp", None, f"The {owner} have no column of FKP weights, so none are applied.")


def _fkp(columns: ColumnSample, other: ColumnSample) -> tuple[str, str] | None:
    """A catalog's FKP weight and the reason: its own column, or 1 / (1 + P0 n) with the P0 of the other catalog."""
    own = columns.expression(FKP)
    nbar = columns.expression(NBAR)
    if own:
        return own, "Taken as the FKP weights, going by its name."
    if not nbar:
        return None
    p0 = _p0(other)
    if p0:
        return f"1 / (1 + {p0:g} * {nbar})", "With the P0 that the other catalog's FKP weights and n(z) show."
    if any(len(_factors(catalog, PATCHY)) == len(PATCHY) for catalog in (columns, other)):
        return f"1 / (1 + {PATCHY_P0} * {nbar})", "The usual FKP weight of the Patchy mocks."
    return None


def _p0(columns: ColumnSample) -> float | None:
    """The P0 in w = 1 / (1 + P0 n), if a catalog has both columns and they agree on one."""
    fkp = columns.find(FKP)
    nbar = columns.find(NBAR)
    if not (fkp and nbar) or len(columns.values(fkp)) != len(columns.values(nbar)):
        return None
    with np.errstate(all="ignore"):
        p0 = (1 / columns.values(fkp) - 1) / columns.values(nbar)
    p0 = p0[np.isfinite(p0)]
    if not p0.size:
        return None
    low, median, high = np.percentile(p0, [5, 50, 95])
    return float(f"{median:.4g}") if median > 0 and high - low < 0.01 * median else None


def choose_nbar(draft: Draft, data: ColumnSample, randoms: ColumnSample | None) -> None:
    """Choose n(z) if both catalogs hold it, in a unit that can be converted."""
    catalogs = {"data": data, "randoms": randoms or data}
    expressions = {}
    for table, columns in catalogs.items():
        name = columns.find(NBAR)
        if not name:
            draft.choose("data.nbar", None, f"The {table} have no column of n(z), so the mesh normalises.")
            return
        conversion = units.conversion(columns.unit(name), "nbar")
        expressions[table] = conversion.expression(quote(name)) if conversion else quote(name)
        if conversion and conversion.unknowns:
            letters = " and ".join(conversion.unknowns)
            reason = (
                f"The {table} declare {name} in {columns.unit(name)}, so the mesh normalises. "
                f'Or give "{expressions[table]}", with your value in place of {letters}.'
            )
            draft.choose("data.nbar", None, reason)
            return
    draft.choose("data.nbar", expressions["data"], "Taken as n(z), going by its name.")
    if expressions["randoms"] != expressions["data"]:
        draft.choose("randoms.nbar", expressions["randoms"], "The randoms' own column of n(z).")
