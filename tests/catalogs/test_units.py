import pytest

from ensemble.catalogs.units import conversion, measures_something_else, mending

# Each entry is a role, the expression that mends it, and spellings of one unit, separated by |.
SPELLINGS = [
    ("length", None, r"Mpc/h|Mpc / h|h^-1 Mpc|h^-1Mpc|h-1 Mpc|h-1Mpc|Mpc h-1|Mpc.h-1|Mpc*h**-1|Mpc h**(-1)|cMpc/h"),
    ("length", None, r"$h^{-1}\,\mathrm{Mpc}$|h^{-1}Mpc|Mpc / littleh|Mpch|Mpc_h|Mpch^-1|hMpc|Mpc_over_h|Mpccm/h"),
    ("length", None, "comoving Mpc/h|Mpc/h (comoving)|Mpc/h, comoving|[Mpc/h]|MPC/H|h⁻¹ Mpc|1000 kpc/h|Mpc/h100"),
    ("length", None, "|none|code_length|1|Mpc/furlong|Mpc/h)|(Mpc|1e999 Mpc|Mpc/0|1.2.3 Mpc|Mpc per h|hinv Mpc"),
    ("length", "x * h", "Mpc|mpc|MPC|cMpc|comoving Mpc|Mpc (comoving)|megaparsec|10**6 pc|10^3 kpc|1e6pc|10+6pc"),
    ("length", "x / 1000", "kpc/h|ckpc/h|h^-1 kpc|kpc h-1|kpc / littleh|kpch|10**-3 Mpc/h|0.001 Mpc/h"),
    ("length", "x / 1000 * h", "kpc|ckpc|Kpc"),
    ("length", "x * 1000", "Gpc/h|h-1 Gpc"),
    ("length", "x / 1000000 * h", "pc"),
    ("length", "x / 3.085677581e+24 * h", "cm"),
    ("length", "x / 1.428571429", "h70^-1 Mpc|Mpc/h_70|h_{70}^{-1} Mpc"),
    ("length", "x * h / a", "pMpc|physical Mpc|Mpc (proper)"),
    ("ra", None, "deg|degree|Degrees|DEG|°|deg (J2000)|decimal degrees|h:m:s"),
    ("ra", "x * 15", "h|hr|hour|hours|hourangle|hour angle|decimal hours"),
    ("dec", "degrees(x)", "rad|radian|Radians|[rad]"),
    ("dec", "x / 3600", "arcsec"),
    ("redshift", None, "|redshift|1|dimensionless"),
    ("redshift", "x / 299792.458", "km/s"),
    (
        "velocity",
        None,
        "km/s|km / s|km s-1|km.s-1|km s^-1|km s**-1|kms-1|km/sec|KM/S|kms|km_s|km/s (physical)|10^3 m/s",
    ),
    ("velocity", "x / 1000", "m/s|m s-1|m.s**-1|ms-1|meter / second"),
    ("velocity", "x / 100000", "cm/s"),
    ("velocity", "x * 100", "100 km/s"),
    ("nbar", None, "(h/Mpc)^3|h^3/Mpc^3|h^3 Mpc^-3|h3 Mpc-3|h3Mpc-3|(Mpc/h)^-3|(Mpc/h)**(-3)|1/(Mpc/h)^3"),
    ("nbar", None, "littleh3 / Mpc3|h³ Mpc⁻³|(h^-1 Mpc)^-3|[h/Mpc]^3|galaxies/(Mpc/h)^3|(h Mpc^-1)^3|Mpc-3.h3"),
    ("nbar", "x / h**3", "Mpc^-3|Mpc-3|1/Mpc^3|1 / Mpc3|/Mpc3|Mpc**(-3)|Mpc^{-3}|cMpc^-3|count/Mpc**3"),
    ("nbar", "x / 10000", "1e-4 (h/Mpc)^3|10^-4 h^3 Mpc^-3"),
    ("nbar", "x / 1000000000", "(h/Gpc)^3"),
]


@pytest.mark.parametrize(("role", "expected", "units"), SPELLINGS)
def test_the_expression_that_mends_a_unit(role, expected, units):
    found = {unit: mending("x", unit, role) for unit in units.split("|")}
    assert found == dict.fromkeys(found, expected)
    assert not any(measures_something_else(unit, role) for unit in found)


@pytest.mark.parametrize(
    ("unit", "role"),
    [("deg", "length"), ("km/s", "length"), ("Mpc/h", "velocity"), ("Mpc", "redshift"), ("deg-2", "nbar")],
)
def test_a_unit_of_something_else_has_no_mending(unit, role):
    assert measures_something_else(unit, role)
    assert mending("x", unit, role) is None


def test_the_numbers_that_only_the_user_knows():
    assert conversion("kpc/h", "length").unknowns == []
    assert conversion("kpc", "length").unknowns == ["h"]
    assert conversion("kpc", "length").expression("x", h="0.7") == "x / 1000 * 0.7"
