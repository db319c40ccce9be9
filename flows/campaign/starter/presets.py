"""Draft the keys of a known suite."""

from ensemble.catalogs.expressions import parse
from ensemble.catalogs.presets.preset import Preset
from flows.campaign.sources import listed
from flows.campaign.starter import weights
from flows.campaign.starter.columns import ColumnSample
from flows.campaign.starter.discovery import Series
from flows.campaign.starter.draft import Draft
from flows.campaign.toml_text import toml_value

_KEYS_WITH_COLUMNS = ("sky", "position", "weight", "fkp", "nbar", "displacement")


def is_survey(preset: Preset) -> bool:
    """Whether a suite lies on the sky, and not in a periodic box."""
    return "sky" in preset.tables["data"]


def choose_preset(draft: Draft, preset: Preset, recognised: bool) -> None:
    """Choose a preset, with its hints and questions. It is `recognised` if the user did not name it."""
    settings = []
    for table, keys in preset.tables.items():
        settings += [f"{table}.{key} = {toml_value(keys[key])}" for key in keys if key not in ("columns", "sky")]
    why = ", going by the files' names" if recognised else ""
    draft.choose("data.preset", preset.name, f"{preset.title}{why}. It sets {'; '.join(settings)}.")
    for key, hint in preset.hints.items():
        draft.choose(key, None, hint)
    for key, question in preset.ask.items():
        draft.ask(key, question)


def misfit(preset: Preset, data: Series, randoms: Series | None) -> str | None:
    """Why a preset that is recognised by the files' names does not suit their headers, or None if it does."""
    if "columns" in preset.tables["data"]:
        return None
    keys: dict[str, str | list[str]] = {}
    for table, series in [("data", data), ("randoms", randoms)] if randoms else [("data", data)]:
        keys |= preset.tables[table]
        expressions = [expression for key in _KEYS_WITH_COLUMNS for expression in listed(keys.get(key))]
        wanted = dict.fromkeys(column.name for expression in expressions for column in parse(expression).columns)
        present = {name.lower() for name in ColumnSample(series.example).widths}
        if missing := ", ".join(name for name in wanted if name.lower() not in present):
            return f'The files are named as those of the preset "{preset.name}", but the {table} lack {missing}.'
    return None


def answer_from_headers(draft: Draft, preset: Preset, data: Series, randoms: Series) -> None:
    """Answer those of a preset's questions that only turn on whether a column is there."""
    columns = preset.tables["data"].get("columns")
    of_data = ColumnSample(data.example, columns)
    of_randoms = ColumnSample(randoms.example, preset.tables["randoms"].get("columns", columns))
    if "data.fkp" in draft.needed and of_data.find(weights.FKP) and of_randoms.find(weights.FKP):
        weights.choose_fkp(draft, of_data, of_randoms)
    weight = preset.tables["data"].get("weight")
    if "randoms.weight" in draft.needed and weight in of_data.widths:
        reason = f"The randoms have {len(of_randoms.widths)} columns."
        draft.choose("randoms.weight", weight if weight in of_randoms.widths else "1", reason)
