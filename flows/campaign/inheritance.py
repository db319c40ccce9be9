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
    ReconstructionKeys,
    SampleDataKeys,
    SampleKeys,
    SpectrumKeys,
)
from flows.campaign.toml_text import toml_key, toml_value

# Giving one of a pair drops an inherited other.
RIVALS = (
    ("sky", "position"),
    ("distance", "position"),
    ("velocity", "displacement"),
    ("size", "cell"),
    ("omega_m", "table"),
)
OF_ITS_FILES = ("files", "parent")  # which no other catalog inherits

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
    reconstruction: ReconstructionKeys | None
    shifted: CatalogKeys | None

    def key(self, table: str, key: str) -> str:
        """The dotted key where the user wrote it."""
        if key in _given(self.overrides, table):
            return toml_key("samples", self.name, table, key)
        return f"{table}.{key}"

    @property
    def label(self) -> str:
        """What starts a message about the sample as a whole."""
        return f"{toml_key('samples', self.name)}: " if self.overrides else ""


def resolve(document: Document, name: str, overrides: SampleKeys | None) -> Resolved:
    """The keys in force for a sample: its own `overrides` win over the campaign's tables, and those over its preset."""
    own = overrides or SampleKeys()
    preset = _preset(document, name, own)
    base = Document.model_validate(preset.tables if preset else {})
    data = merge(SampleDataKeys, base.data, document.data, own.data)
    from_data = data.model_copy(update=dict.fromkeys(OF_ITS_FILES))
    randoms = merge(CatalogKeys, from_data, base.randoms, document.randoms, own.randoms)
    from_randoms = randoms.model_copy(update=dict.fromkeys(OF_ITS_FILES))
    reconstruction = _in_force(document.reconstruction, own.reconstruction)
    shifted = _in_force(document.shifted, own.shifted)
    sample = Resolved(
        name,
        overrides,
        preset,
        data,
        randoms,
        mesh=merge(MeshKeys, base.mesh, document.mesh, own.mesh),
        generator=merge(GeneratorKeys, document.generator, own.generator),
        cosmology=merge(CosmologyKeys, base.cosmology, document.cosmology),
        spectrum=merge(SpectrumKeys, base.spectrum, document.spectrum, own.spectrum),
        reconstruction=merge(ReconstructionKeys, *reconstruction) if reconstruction else None,
        shifted=merge(CatalogKeys, from_randoms, *shifted) if shifted else None,
    )
    if preset:
        _require_answers(sample, preset, document)
        _require_unchanged(sample, preset)
    return sample


def expansion(document: Document, samples: list[Resolved]) -> str:
    """TOML with the value in force of each key that a preset fills."""
    lines = []
    for sample in samples:
        if not sample.preset:
            continue
        lines.append(f'# {sample.label}preset "{sample.preset.name}": {sample.preset.title}')
        for table, keys in sample.preset.tables.items():
            is_the_samples_own = sample.overrides is not None and table in ("data", "randoms", "mesh", "generator")
            place = ("samples", sample.name, table) if is_the_samples_own else (table,)
            for key, value in keys.items():
                line = f"{toml_key(*place, key)} = {toml_value(value)}"
                if line in lines:
                    continue
                if _is_set_by_user(table, key, document, sample):
                    line = f"# {line}  (the campaign file sets its own)"
                lines.append(line)
    return "".join(line + "\n" for line in lines)


def _preset(document: Document, name: str, own: SampleKeys) -> Preset | None:
    """A sample's own preset, or else the campaign's. An empty name undoes the campaign's."""
    wanted = document.data.preset if own.data.preset is None else own.data.preset
    if not wanted:
        return None
    try:
        return load_preset(wanted)
    except InputError as error:
        key = toml_key("samples", name, "data", "preset") if own.data.preset else "data.preset"
        raise InputError(f"{key}: {error}") from None


def _in_force(of_campaign: Keys | bool | None, own: Keys | bool | None) -> list[Keys]:
    """The layers of a table that switches a stage on by being there. A sample switches it off with false."""
    return [] if own is False else [layer for layer in (of_campaign, own) if isinstance(layer, Keys)]


def merge(model: type[T], *layers: Keys) -> T:
    """The keys of `model` from these tables, of which later ones win."""
    values: dict[str, object] = {}
    for layer in layers:
        given = layer.given()
        for pair in RIVALS:
            if any(given.get(key) for key in pair):
                values = {key: value for key, value in values.items() if key not in pair}
        values |= {key: value for key, value in given.items() if key in model.model_fields}
    return model.model_construct(None, **values)


def _given(layer: SampleKeys | None, table: str) -> dict[str, object]:
    """What the campaign, or a sample, sets in one of its tables."""
    keys: Keys | None = getattr(layer, table, None)
    return keys.given() if keys else {}


def _is_set_by_user(table: str, key: str, document: Document, sample: Resolved) -> bool:
    """Whether the campaign file gives a sample this key, or its rival."""
    given = _given(document, table) | _given(sample.overrides, table)
    alternatives = next((pair for pair in RIVALS if key in pair), (key,))
    return any(alternative in given for alternative in alternatives)


def _require_answers(sample: Resolved, preset: Preset, document: Document) -> None:
    unanswered = ""
    for dotted, question in preset.ask.items():
        table, key = dotted.split(".")
        if not _is_set_by_user(table, key, document, sample):
            unanswered += f"\n  {dotted}: {question}"
    if unanswered:
        raise InputError(f'{sample.label}The preset "{preset.name}" needs you to set:{unanswered}')


def _require_unchanged(sample: Resolved, preset: Preset) -> None:
    for dotted, reason in preset.fixed.items():
        table, key = dotted.split(".")
        keys: Keys = getattr(sample, table)
        in_force = keys.given().get(key) or None
        if in_force != preset.tables[table].get(key):
            raise InputError(
                f'{sample.key(table, key)} does not suit the preset "{preset.name}": {reason}. Delete one of the two.'
            )
