"""The keys of the observed catalogs: those of the mocks, but for what [observed] sets."""

from dataclasses import replace

from ensemble import patterns
from ensemble.catalogs.presets.preset import load_preset
from ensemble.errors import InputError
from flows.campaign.inheritance import Resolved, merge
from flows.campaign.sources import listed, parents_of, prefixing_errors
from flows.campaign.tables import CatalogKeys, CosmologyKeys, Document, Keys, ObservedKeys, SampleDataKeys, SampleKeys
from flows.campaign.toml_text import toml_key

OF_A_FORMAT = ("columns", "sky", "position", "distance", "hdu", "group", "weight")  # that another preset replaces
OF_BOTH = ("fkp", "nbar", "select")  # that mean nothing unless data and randoms agree


def observed_keys(document: Document, mocks: Resolved, omega_m: float | None) -> Resolved:
    """Of one sample, given its mocks' keys. Generated mocks have an `omega_m` even if the file sets none."""
    own = mocks.overrides or SampleKeys()
    layers = [layer for layer in (document.observed, own.observed) if layer]
    given = merge(SampleDataKeys, *(keys for layer in layers for keys in (layer, layer.data)))
    given_randoms = merge(CatalogKeys, *(_as_table(layer.randoms) for layer in layers))
    given_shifted = merge(CatalogKeys, *(_as_table(layer.shifted) for layer in layers))
    _require_one_choice(document, mocks)
    if given.generator:
        if not mocks.data.generator or len(given.given()) > 1 or given_randoms.given() or given_shifted.given():
            raise InputError(
                f"{mocks.label}observed.generator draws the survey as generated mocks are drawn, so it needs "
                "data.generator and takes no other key. For a survey on disk, give observed.files in its place."
            )
        return replace(mocks, data=merge(SampleDataKeys, mocks.data, given))
    if not given.files:
        where = "observed" if document.observed else toml_key("samples", mocks.name, "observed")
        label = mocks.label if document.observed else ""
        raise InputError(f'{label}{where}.files is missing. Name the survey\'s catalog, as in files = "data.fits".')

    with prefixing_errors("preset: "):
        preset = load_preset(given.preset) if given.preset else None
    base = Document.model_validate(preset.tables if preset else {})
    replaced = OF_A_FORMAT if preset else ()
    inherited = _without(mocks.data, "generator", "parent", *replaced)
    data = merge(SampleDataKeys, inherited, base.data, given)
    if preset and mocks.data.select:  # the sample's cut, which no preset knows
        data = merge(SampleDataKeys, data, SampleDataKeys(select=mocks.data.select), given)

    if given_randoms.files:
        of_mocks = merge(CatalogKeys, _preset_randoms(mocks), document.randoms, own.randoms)
        inherited_randoms = merge(CatalogKeys, data, _without(of_mocks, *replaced))
        randoms = merge(CatalogKeys, _without(inherited_randoms, "parent"), base.randoms, given_randoms)
    else:
        randoms = merge(CatalogKeys, mocks.randoms, given_randoms)
    if not mocks.spectrum.los:
        changed = [key for key in OF_BOTH if getattr(data, key) != getattr(mocks.data, key)]
        _require_same_in_randoms(changed, data, randoms, given_randoms, mocks.label)
    shifted = None
    if mocks.shifted:
        inherited_shifted = randoms if given_randoms.files else merge(CatalogKeys, mocks.shifted, given_randoms)
        shifted = merge(CatalogKeys, inherited_shifted, given_shifted)
        shifted = shifted.model_copy(update={"files": given_shifted.files, "parent": given_shifted.parent})
    cosmology = mocks.cosmology if mocks.cosmology.given() else CosmologyKeys(omega_m=omega_m)
    observed = replace(mocks, data=data, randoms=randoms, shifted=shifted, cosmology=cosmology)
    _require_single_catalogs(observed)
    return observed


def _as_table(keys: CatalogKeys | str | list[str] | None) -> CatalogKeys:
    return keys if isinstance(keys, CatalogKeys) else CatalogKeys(files=keys)


def _without(keys: Keys, *names: str) -> Keys:
    return keys.model_copy(update=dict.fromkeys(names))


def _preset_randoms(mocks: Resolved) -> CatalogKeys:
    return Document.model_validate(mocks.preset.tables if mocks.preset else {}).randoms


def _data_keys(observed: ObservedKeys | None) -> set[str]:
    return set(merge(SampleDataKeys, observed, observed.data).given()) if observed else set()


def _require_one_choice(document: Document, mocks: Resolved) -> None:
    """A key that both [observed] and a sample's data set could be meant either way."""
    own = mocks.overrides or SampleKeys()
    contested = _data_keys(document.observed) & set(own.data.given()) - _data_keys(own.observed) - {"files", "preset"}
    for key in sorted(contested):
        raise InputError(
            f"observed.{key} and {mocks.key('data', key)} both apply to that sample's observed catalog. Give the one "
            f"that you mean as {toml_key('samples', mocks.name, 'observed', key)}."
        )


def _require_same_in_randoms(keys: list[str], data: Keys, randoms: Keys, given_randoms: Keys, label: str) -> None:
    """Randoms that kept the mocks' FKP weights or cuts would give a wrong spectrum."""
    for key in keys:
        if key not in given_randoms.given() and getattr(randoms, key) != getattr(data, key):
            raise InputError(
                f"{label}The survey has another `{key}` than the mocks, but its randoms would keep theirs. Set "
                f"observed.randoms.{key} to match, or name the survey's own randoms."
            )


def _require_single_catalogs(observed: Resolved) -> None:
    if any(map(patterns.has_mock, listed(observed.data.files))):
        raise InputError(f"{observed.label}observed.files has {{mock}}, but there is only one survey. Name its files.")
    needs = {"randoms": not observed.spectrum.los, "shifted": observed.shifted is not None}
    for table, is_needed in needs.items():
        keys = getattr(observed, table)
        files = [text for each in (keys, *parents_of(keys)) for text in listed(each.files)] if is_needed else []
        if is_needed and (not files or any(map(patterns.has_mock, files))):
            what = "randoms" if table == "randoms" else "shifted randoms"
            raise InputError(
                f"{observed.label}The mocks have no one file of {what} that the survey could share. "
                f'Name its own, as in observed.{table} = "{table}.fits".'
            )
