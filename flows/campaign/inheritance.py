"""Which value each key has for a sample, after its preset, the campaign's tables and its own overrides."""

from dataclasses import dataclass
from typing import TypeVar

from ensemble.catalogs.presets.preset import Preset, load_preset
from ensemble.errors import InputError
from flows.campaign.tables import (
    CatalogKeys,
    CosmologyKeys,
    Document,
    GeneratorKeys,
    Keys,
    MeshKeys,
    SampleDataKeys,
    SampleKeys,
    SpectrumKeys,
)
from flows.campaign.toml_text import toml_key, toml_value

# Giving one of a pair drops an inherited other.
RIVALS = (("sky", "position"), ("velocity", "displacement"), ("size", "cell"), ("omega_m", "table"))

T = TypeVar("T", bound=Keys)


@dataclass(frozen=True)
class Resolved:
    """A sample's tables. `overrides` is None in a campaign without [samples]."""

    name: str
    overrides: SampleKeys | None
    preset: Preset | None
    data: SampleDataKeys
    randoms: CatalogKeys
    mesh: MeshKeys
    generator: GeneratorKeys
    cosmology: CosmologyKeys
    spectrum: SpectrumKeys

    def key(self, table: str, key: str) -> str:
        """The dotted key where the user wrote it."""
        overridden = self.overrides and key in getattr(self.overrides, table, Keys()).given()
        return toml_key("samples", self.name, table, key) if overridden else f"{table}.{key}"

    @property
    def label(self) -> str:
        """What starts a message about the sample as a whole."""
        return f"{toml_key('samples', self.name)}: " if self.overrides else ""


def _merge(model: type[T], *layers: Keys) -> T:
    values: dict[str, object] = {}
    for layer in layers:
        given = layer.given()
        for pair in RIVALS:
            if any(given.get(key) for key in pair):
                values = {key: value for key, value in values.items() if key not in pair}
        values |= {key: value for key, value in given.items() if key in model.model_fields}
    return model.model_construct(None, **values)


def resolve(document: Document, name: str, overrides: SampleKeys | None) -> Resolved:
    own = overrides or SampleKeys()
    wanted = document.data.preset if own.data.preset is None else own.data.preset
    try:
        preset = load_preset(wanted) if wanted else None
    except InputError as error:
        raise InputError(f"{toml_key(*('samples', name) * bool(own.data.preset), 'data', 'preset')}: {error}") from None
    base = Document.model_validate(preset.tables if preset else {})
    data = _merge(SampleDataKeys, base.data, document.data, own.data)
    sample = Resolved(
        name,
        overrides,
        preset,
        data,
        _merge(CatalogKeys, data.model_copy(update={"files": None}), base.randoms, document.randoms, own.randoms),
        _merge(MeshKeys, base.mesh, document.mesh, own.mesh),
        _merge(GeneratorKeys, document.generator, own.generator),
        _merge(CosmologyKeys, base.cosmology, document.cosmology),
        _merge(SpectrumKeys, base.spectrum, document.spectrum),
    )
    if preset:
        _require_answers(sample, preset, document)
    return sample


def _is_given(dotted: str, *layers: SampleKeys | None) -> bool:
    table, key = dotted.split(".")
    keys = next((pair for pair in RIVALS if key in pair), (key,))
    return any(key in getattr(layer, table, Keys()).given() for layer in layers for key in keys)


def _require_answers(sample: Resolved, preset: Preset, document: Document) -> None:
    open_questions = [
        f"\n  {k}: {text}" for k, text in preset.ask.items() if not _is_given(k, document, sample.overrides)
    ]
    if open_questions:
        raise InputError(f'{sample.label}The preset "{preset.name}" needs you to set:{"".join(open_questions)}')
    for dotted, reason in preset.fixed.items():
        table, key = dotted.split(".")
        if (getattr(getattr(sample, table), key) or None) != preset.tables[table].get(key):
            raise InputError(
                f'{sample.key(table, key)} does not suit the preset "{preset.name}": {reason}. Delete one of the two.'
            )


def expansion(document: Document, samples: list[Resolved]) -> str:
    """TOML with the value in force of each key that a preset fills."""
    lines = []
    for sample in samples:
        if not sample.preset:
            continue
        lines.append(f'# {sample.label}preset "{sample.preset.name}": {sample.preset.title}')
        for table, keys in sample.preset.tables.items():
            place = ("samples", sample.name) if sample.overrides and table in SampleKeys.model_fields else ()
            for key, value in keys.items():
                line = f"{toml_key(*place, table, key)} = {toml_value(value)}"
                replaced = _is_given(f"{table}.{key}", document, sample.overrides)
                if line not in lines:
                    lines.append(f"# {line}  (the campaign file sets its own)" if replaced else line)
    return "".join(line + "\n" for line in lines)
