"""Draft the keys of a known suite."""

from ensemble.catalogs.expressions import parse
from ensemble.catalogs.presets.preset import Preset
from ensemble.errors import InputError
from flows.campaign.starter import weights
from flows.campaign.starter.columns import Columns
from flows.campaign.starter.discovery import Series
from flows.campaign.starter.draft import Draft
from flows.campaign.toml_text import toml_value

_KEYS_WITH_COLUMNS = ("sky", "position", "weight", "fkp", "nbar", "displacement")


def is_survey(preset: Preset) -> bool:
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
    keys = {"data": preset.tables["data"], "randoms": preset.tables["data"] | preset.tables["randoms"]}
    for table, series in (("data", data), ("randoms", randoms)):
        if series is None:
            continue
        present = {name.lower() for name in Columns(series.example).widths}
        missing = [name for name in _columns_in(keys[table]) if name.lower() not in present]
        if missing:
            return (
                f'The files are named like those of the preset "{preset.name}", but the {table} lack '
                f"{', '.join(missing)}, so the keys are guessed from the columns."
            )
    return None


def _columns_in(keys: dict[str, str | list[str]]) -> list[str]:
    """The columns that a preset's table reads."""
    expressions: list[str] = []
    for key in _KEYS_WITH_COLUMNS:
        value = keys.get(key, [])
        expressions += [value] if isinstance(value, str) else value
    names = [column.name for expression in expressions for column in parse(expression).columns]
    return list(dict.fromkeys(names))


def answer_fkp(draft: Draft, data: Series, randoms: Series | None) -> None:
    """Answer a preset's question for the FKP weights, if the data and the randoms have one column of them."""
    if "data.fkp" not in draft.needed or randoms is None:
        return
    try:
        mine, theirs = (Columns(series.example).expression(weights.FKP) for series in (data, randoms))
    except InputError:
        return
    if mine and mine == theirs:
        draft.choose("data.fkp", mine, "Taken as the FKP weights, going by its name.")
