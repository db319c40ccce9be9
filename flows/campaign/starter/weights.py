"""Which columns are the weights and n(z), and how the known surveys combine them."""

import re

from ensemble.catalogs import units
from ensemble.catalogs.expressions import parse, quote
from flows.campaign.starter.columns import UNNAMED, ColumnSample
from flows.campaign.starter.draft import Candidate, Draft

# The usual names of each quantity.
WEIGHT = "w(eights?)?(_?(tot|total|all|all_nofkp))?|tot(al)?_?w(eight)?"
ANY_WEIGHT = rf"{WEIGHT}|(?!.*(fkp|mask))(.*weight(?!ed).*|w(_.*|\d+))"
FKP = "(w(eight)?_?)?fkp(?!.*mask).*"
NBAR = "nz|nbar|nx|n_z"
# The factors of each survey's completeness weight.
SDSS = ("w(eight)?_?systot", "w(eight)?_?noz", "w(eight)?_?cp")
DESI = ("weight_comp", "weight_sys", "weight_zfail")
PATCHY = ("veto(_?flag)?", "fib(er|re)_?collisions?")
PATCHY_P0 = "1e4"

_WEIGHT_LIKE = rf"(?!{FKP})(.*(weight|veto|comp|fib(er|re)|mask|status).*|w(_.*)?|{UNNAMED})"
_EBOSS_NAME = re.compile(r"eboss|dr1[46]", re.IGNORECASE)
_BOSS_NAME = re.compile(r"boss|dr1[012]|cmass|lowz", re.IGNORECASE)


def choose_weights(draft: Draft, data: ColumnSample, randoms: ColumnSample | None) -> None:
    """Decide the completeness weights of the data and of any randoms."""
    candidates = _weights(data, randoms)
    used = [quote(column.name) for one in candidates for column in parse(one.value).columns]
    draft.decide("data.weight", candidates, _unused(data, used), "Several columns look like weights.")
    if randoms:
        _choose_for_randoms(draft, randoms, list(dict.fromkeys(used)))


def _factors(columns: ColumnSample, usual: tuple[str, ...]) -> list[str]:
    """Those factors of a known weight that are among the columns."""
    return [factor for factor in map(columns.find, usual) if factor]


def _weights(data: ColumnSample, randoms: ColumnSample | None) -> list[Candidate]:
    """The columns named as a total, and a survey's usual product. Without that, any other weights and their product."""
    totals = data.find_all(WEIGHT)
    varying = [column for column in data.find_all(ANY_WEIGHT) if not data.same(column, "1", up_to_a_factor=True)]
    has_total = any(total in varying for total in totals)
    held = _factors(data, DESI) if has_total else []  # DESI's WEIGHT holds these
    others = [column for column in varying if column not in totals + held]
    reasons = _known_weights(data, randoms)
    if reasons or len(held) == len(DESI) or data.find("weight_all_nofkp"):
        others = []
    for total in totals:
        if total in varying or not (reasons or varying):
            reasons[total] = "Going by its name. It should not hold the FKP weight."
    reasons |= dict.fromkeys(others, "If it is the whole weight.")
    if others and len(reasons) > 1:
        reasons[" * ".join(reasons)] = "If they are factors."
    if not reasons or (others and not has_total):
        reasons["1"] = "For no weights." if others else "No column is called WEIGHT."
    return [Candidate(weight, reasons[weight]) for weight in data.distinct(reasons, up_to_a_factor=True)]


def _known_weights(data: ColumnSample, randoms: ColumnSample | None) -> dict[str, str]:
    """The usual product of a known set of columns, and the reason for it. Empty if there is none."""
    sdss, desi, patchy = (_factors(data, usual) for usual in (SDSS, DESI, PATCHY))
    if len(sdss) == len(SDSS) and not data.find("weight_all_nofkp"):  # eBOSS's combined samples hold the product
        systematic, redshift_failure, close_pair = sdss
        usual = {"BOSS": f"{systematic} * ({redshift_failure} + {close_pair} - 1)", "eBOSS": " * ".join(sdss)}
        return {usual[survey]: f"The usual weight of {survey}." for survey in _sdss_surveys(data, randoms)}
    if len(desi) == len(DESI) and not data.find(WEIGHT):
        return {" * ".join(desi): "The usual weight of DESI, whose WEIGHT column these data lack."}
    if len(patchy) == len(PATCHY):
        return {" * ".join(patchy): "The usual weight of the Patchy mocks."}
    return {}


def _sdss_surveys(data: ColumnSample, randoms: ColumnSample | None) -> list[str]:
    """BOSS and eBOSS name their columns alike. Only BOSS splits its imaging weight, and only eBOSS weights randoms."""
    is_boss = _BOSS_NAME.search(data.path.name) or data.find("weight_star|weight_seeing")
    of_randoms = len(_factors(randoms, SDSS)) if randoms else None
    hints_at_eboss = _EBOSS_NAME.search(data.path.parent.name) or of_randoms == len(SDSS)
    if _EBOSS_NAME.search(data.path.name) or (hints_at_eboss and not is_boss):
        return ["eBOSS"]
    return ["BOSS"] if is_boss or of_randoms == 0 else ["BOSS", "eBOSS"]


def _unused(columns: ColumnSample, used: list[str]) -> str:
    """A sentence on the other columns that look like weights. Empty if there are none."""
    unused = ", ".join([column for column in columns.find_all(_WEIGHT_LIKE) if column not in used][:20])
    return f"Not used: {unused}; if the weight should hold any of these, put them in." if unused else ""


def _choose_for_randoms(draft: Draft, randoms: ColumnSample, wanted: list[str]) -> None:
    """The randoms take the data's weight if they have the `wanted` columns, and otherwise their own or a part of it."""
    present = [column for column in wanted if column.lower() in map(str.lower, randoms.names)]
    own = _weights(randoms, None)
    unnamed = ", ".join(randoms.find_all(UNNAMED))
    if wanted and present == wanted:
        return
    if present and draft.value("data.weight") and not randoms.find(WEIGHT):
        missing = ", ".join(column for column in wanted if column not in present)
        draft.choose("randoms.weight", " * ".join(present), f"The randoms lack {missing}.")
    elif own[0].value != "1":
        draft.decide("randoms.weight", own, doubt="Several of the randoms' columns look like weights.")
    elif wanted and unnamed:
        question = f"The data have weights, and the randoms unnamed columns ({unnamed}). Give theirs, or 1."
        draft.ask("randoms.weight", question)
    elif wanted:
        draft.decide("randoms.weight", [Candidate("1", "The randoms lack the data's weights.")], _unused(randoms, []))


def choose_fkp(draft: Draft, data: ColumnSample, randoms: ColumnSample | None) -> None:
    """Decide FKP weights if both catalogs hold them or can compute them alike."""
    mine = _fkp(data, randoms or data)
    theirs = _fkp(randoms, data) if randoms else mine
    _decide_for_both(draft, "fkp", mine, theirs, "FKP weights, so none are applied")


def _decide_for_both(draft: Draft, key: str, mine: list[Candidate], theirs: list[Candidate], lacking: str) -> None:
    """Decide a key that the data and the randoms have both, or neither. The randoms inherit it if they can."""
    if not (mine and theirs):
        draft.choose(f"data.{key}", None, f"The {'randoms' if mine else 'data'} have no column of {lacking}.")
        return
    draft.decide(f"data.{key}", mine)
    if [one.value for one in theirs] != [one.value for one in mine]:
        draft.decide(f"randoms.{key}", theirs)


def _fkp(columns: ColumnSample, other: ColumnSample) -> list[Candidate]:
    """A catalog's own FKP weights, or else 1 / (1 + P0 n) with the P0 of the other catalog."""
    own = columns.distinct(columns.find_all(FKP))
    if own:
        return [Candidate(column, "Taken as the FKP weights, going by its name.") for column in own]
    if p0 := _p0(other):
        factor, reason = f"{p0:g}", "With the P0 that the other catalog's FKP weights and n(z) show."
    elif any(len(_factors(catalog, PATCHY)) == len(PATCHY) for catalog in (columns, other)):
        factor, reason = PATCHY_P0, "The usual FKP weight of the Patchy mocks."
    else:
        return []
    return [Candidate(f"1 / (1 + {factor} * {nbar})", reason) for nbar in columns.distinct(columns.find_all(NBAR))]


def _p0(columns: ColumnSample) -> float | None:
    """The P0 in w = 1 / (1 + P0 n), if a catalog has both columns and they agree on one."""
    fkp, nbar = columns.find(FKP), columns.find(NBAR)
    if not (fkp and nbar):
        return None
    low, high = columns.span(f"(1 / {fkp} - 1) / {nbar}", 5)
    median = (low + high) / 2
    return float(f"{median:.4g}") if median > 0 and high - low < 0.01 * median else None


def choose_nbar(draft: Draft, data: ColumnSample, randoms: ColumnSample | None) -> None:
    """Decide n(z) if both catalogs hold it, in a unit that can be converted."""
    found: dict[str, list[Candidate]] = {"data": [], "randoms": []}
    for table, columns in ("data", data), ("randoms", randoms or data):
        for column in columns.distinct(columns.find_all(NBAR)):
            conversion = units.conversion(columns.unit(column), "nbar")
            expression = conversion.expression(column) if conversion else column
            found[table].append(Candidate(expression, "Taken as n(z), going by its name."))
            if conversion and conversion.unknowns:
                reason = (
                    f"The {table} declare {column} in {columns.unit(column)}, so the mesh normalises. "
                    f'Or give "{expression}", with your value in place of {" and ".join(conversion.unknowns)}.'
                )
                draft.choose("data.nbar", None, reason)
                return
    _decide_for_both(draft, "nbar", found["data"], found["randoms"], "n(z), so the mesh normalises")
