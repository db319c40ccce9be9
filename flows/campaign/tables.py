"""The keys of a campaign file and their types. A key's description is the remedy for a value of the wrong type."""

import re
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

from ensemble.store.locating import DEFAULT_STORE
from flows.campaign.cluster import Cluster


def _path(text: str) -> str:
    if not text.strip() or re.search(r"[\x00-\x1f]", text):
        raise ValueError("give a path, with / between its folders")
    return text


def _lower_case(value: object) -> object:
    return value.strip().lower() if isinstance(value, str) else value


def _key(remedy: str) -> Any:
    """A key that may be left out. `remedy` says what to give for it."""
    return Field(None, description=remedy)


PathText = Annotated[str, AfterValidator(_path)]
Keyword = Annotated[str, BeforeValidator(_lower_case)]
TwoNumbers = Annotated[list[float], Field(min_length=2, max_length=2)]
ThreeNames = Annotated[list[str], Field(min_length=3, max_length=3)]
SkyNames = Annotated[list[str], Field(min_length=2, max_length=3)]
ALL_AXES = "xyz"
EXPRESSION = "an expression of the columns in quotes, or a number"


class Keys(BaseModel):
    """One table of the file. A key that the file leaves out is None."""

    model_config = ConfigDict(frozen=True, extra="forbid", strict=True, allow_inf_nan=False, defer_build=True)

    def given(self) -> dict[str, Any]:
        """The keys that the file sets, with their values."""
        return {key: value for key, value in self if value is not None}


class NbarKeys(Keys):
    """`nbar` as a table: where n(z) comes from."""

    file: PathText | None = _key("the path of a table of redshift and n(z), in quotes")
    columns: Annotated[list[int | str], Field(min_length=2, max_length=2)] | None = _key("two columns, such as [1, 4]")
    p0: float | None = _key("the P0 of the FKP weights, such as 1e4")
    area: float | None = _key("the sky area in square degrees")


class ParentKeys(Keys):
    """One `parent`: other files, from which a catalog takes columns by an ID."""

    files: PathText | list[PathText] | None = _key("a path in quotes, or a list")
    columns: list[str] | None = _key('the columns to take, such as ["RA", "DEC"]')
    id: str | Annotated[list[str], Field(min_length=2, max_length=2)] | None = _key(
        'the column of IDs; or the catalog\'s and the parent\'s, such as ["TARGETID_DATA", "TARGETID"]'
    )
    hdu: int | str | None = _key("the number or name of a FITS table")
    group: str | None = _key("the name of an HDF5 group, in quotes")


class CatalogKeys(Keys):
    """[randoms], and what [data] has in common with it."""

    files: PathText | list[PathText] | None = _key('a path in quotes, such as "mocks/{mock:04d}.fits", or a list')
    columns: list[str] | None = _key('a list of names, such as ["RA", "DEC", "Z"]')
    sky: SkyNames | None = _key('three columns, such as ["RA", "DEC", "Z"]; two with `distance`')
    distance: str | None = _key("the column of comoving distances in Mpc/h, in quotes")
    position: ThreeNames | str | None = _key('three columns, such as ["x", "y", "z"], or one of shape (N, 3)')
    weight: str | float | None = _key(EXPRESSION)
    fkp: str | float | None = _key(EXPRESSION)
    nbar: NbarKeys | str | float | None = _key(EXPRESSION + ", or one of { file = ... }, { p0 = ... }, { area = ... }")
    select: str | None = _key('a condition in quotes, such as "0.43 < Z < 0.7"')
    hdu: int | str | None = _key("the number or name of a FITS table")
    group: str | None = _key("the name of an HDF5 group, in quotes")

    parent: ParentKeys | list[ParentKeys] | None = _key('{ files = "parent.fits", columns = ["RA", "DEC"] }, or a list')


class SampleDataKeys(CatalogKeys):
    """The keys of [data] that a sample can override."""

    velocity: str | ThreeNames | None = _key("the column of velocities in km/s, in quotes, or those along x, y and z")
    displacement: str | ThreeNames | None = _key("the column of displacements in Mpc/h, in quotes, or three")
    redshift: float | None = _key("the redshift of the box")
    preset: str | None = _key('a name in quotes, such as "patchy"')
    generator: Literal["lognormal", "zeldovich"] | None = _key('"lognormal" or "zeldovich"')


class DataKeys(SampleDataKeys):
    """[data]"""

    mocks: str | list[int] | None = _key('numbers and ranges in quotes, such as "1-100,205"')


class ObservedKeys(SampleDataKeys):
    """[observed]. Its own keys are those of the data, which may also stand under `data`, as in a sample."""

    data: SampleDataKeys = Field(default_factory=SampleDataKeys)
    randoms: CatalogKeys | PathText | list[PathText] | None = _key("the randoms' files, or a table like [randoms]")
    shifted: CatalogKeys | PathText | list[PathText] | None = _key("the shifted randoms' files, or a table")


class GeneratorKeys(Keys):
    """[generator]"""

    seed: int | None = _key("a whole number")
    bias: float | None = _key("a number")
    growth_rate: float | None = _key("a number")
    redshift: float | None = _key("one number; the range of a cut sky is generator.z")
    sigma8: float | None = _key("a number")
    linear_power: PathText | None = _key("the path of a table of k and P, in quotes")
    nbar: float | list[TwoNumbers] | PathText | None = _key(
        "a density in (h/Mpc)^3, rows of [z, nbar], or a table's path"
    )
    cell: float | None = _key("a length in Mpc/h")
    systematic_amplitude: float | None = _key("a number from 0 to 1")
    systematic_k: float | None = _key("a wavenumber in h/Mpc")
    ra: TwoNumbers | None = _key("two angles in degrees, such as [150, 210]")
    dec: TwoNumbers | None = _key("two angles in degrees, such as [0, 40]")
    z: TwoNumbers | None = _key("two redshifts, such as [0.4, 0.6]")
    p0: float | None = _key("the P0 of the FKP weights, such as 1e4")
    padding: float | None = _key("a length in Mpc/h")
    randoms_factor: float | None = _key("the number of randoms for each galaxy")
    shared_randoms: bool | None = _key("true or false, without quotes")
    collision_angle: float | None = _key("an angle in degrees, such as 0.017; 0 for no collisions")


class CosmologyKeys(Keys):
    """[cosmology]"""

    omega_m: float | None = _key("a number, such as 0.31")
    table: PathText | None = _key("the path of a table of redshift and distance, in quotes")


class MeshKeys(Keys):
    """[mesh]"""

    box: float | list[float] | None = _key("one length in Mpc/h or three, without quotes")
    center: Annotated[list[float], Field(min_length=3, max_length=3)] | float | None = _key("three lengths in Mpc/h")
    size: float | list[float] | None = _key("one whole number or three, without quotes")
    cell: float | None = _key("a length in Mpc/h")
    assignment: Keyword | None = _key('"ngp", "cic", "tsc" or "pcs"')
    interlacing: int | None = _key("the number of meshes: 1 for none, or 2")
    precision: Keyword | None = _key('"single" or "double"')
    harmonics: Keyword | None = _key('"coarse" or "full"')


class ReconstructionKeys(Keys):
    """[reconstruction]"""

    bias: float | None = _key("the linear bias, such as 2.0")
    growth_rate: float | None = _key("a number, such as 0.76")
    smoothing: float | None = _key("a length in Mpc/h, such as 15")
    convention: Keyword | None = _key('"recsym" or "reciso"')
    cell: float | None = _key("a length in Mpc/h")
    select: str | None = _key('a condition in quotes, such as "0.4 < Z < 1.1"')
    randoms_select: str | None = _key('a condition in quotes, such as "0.4 < Z < 1.1"')


class SampleSpectrumKeys(Keys):
    """The keys of [spectrum] that a sample can override."""

    theta_cut: float | None = _key("an angle in degrees, such as 0.05; 0 for no cut")


class SpectrumKeys(SampleSpectrumKeys):
    """[spectrum]"""

    ell_max: int | None = _key("an even whole number, such as 4")
    ells: list[int] | None = _key("a list of whole numbers, such as [0, 1, 2]")
    k_min: float | None = _key("a wavenumber in h/Mpc, without quotes")
    k_max: float | None = _key("a wavenumber in h/Mpc, without quotes")
    dk: float | None = _key("a bin width in h/Mpc, without quotes")
    dlnk: float | None = _key("a bin width in ln k, such as 0.1")
    k_edges: list[float] | None = _key("rising wavenumbers in h/Mpc, such as [0.01, 0.02, 0.05, 0.1]")
    los: Keyword | None = _key('"x", "y" or "z"; or "xyz" for the mean of all three')
    cross: list[Annotated[list[str], Field(min_length=2, max_length=2)]] | None = _key('pairs, as in [["a", "b"]]')
    normalization: Keyword | None = _key('"nbar" or "mesh"')
    alpha: Keyword | None = _key('"total" or "completeness"')
    line_of_sight: Keyword | None = _key('"endpoint" or "midpoint"')


class SampleKeys(Keys):
    """[samples.NAME]: the tables that a sample can override."""

    data: SampleDataKeys = Field(default_factory=SampleDataKeys)
    randoms: CatalogKeys = Field(default_factory=CatalogKeys)
    mesh: MeshKeys = Field(default_factory=MeshKeys)
    generator: GeneratorKeys = Field(default_factory=GeneratorKeys)
    spectrum: SampleSpectrumKeys = Field(default_factory=SampleSpectrumKeys)
    reconstruction: ReconstructionKeys | Literal[False] | None = _key("a table with bias and growth_rate, or false")
    shifted: CatalogKeys | Literal[False] | None = _key("a table with the files of the shifted randoms, or false")
    observed: ObservedKeys | None = _key("a table with the files of the survey itself")


class Document(SampleKeys):
    """The whole file."""

    store: PathText = Field(DEFAULT_STORE, description='a path in quotes, such as "spectra.zarr"')
    silence: list[str] | str = Field([], description='a list of the names of warnings, such as ["radial"]')
    data: DataKeys = Field(default_factory=DataKeys)
    samples: dict[str, SampleKeys] = Field({}, description="a table for each sample, such as [samples.z1]")
    cosmology: CosmologyKeys = Field(default_factory=CosmologyKeys)
    spectrum: SpectrumKeys = Field(default_factory=SpectrumKeys)
    cluster: Cluster = Cluster.model_construct()
