import pytest
from scipy import constants

from simcred import StudyError
from simcred.study.units import conversion, same_unit

SAME = [
    ["s", "sec", "Seconds", "[s]", "SEC"],
    ["°C", "degC", "C", "deg. C", "℃", "ºC", "oC", "Celsius", "degrees Celsius"],
    ["K", "[K]", "kelvin", "°K"],
    ["MPa", "N/mm2", "N/mm^2", "N/mm²"],
    ["mN"],
    ["MN"],
    ["µm", "μm", "um", "microns"],
    ["ms", "msec", "milliseconds"],
    ["m/s", "m s-1", "m·s⁻¹"],
    ["m/s2", "m/s^2", "m/s/s", "m/s**2"],
    ["W/(m K)", "W/m/K", "W m-1 K-1", "W/m-K", "W/(m·°C)"],
    ["Nm", "N m", "N·m", "N-m"],
    ["nm"],
    ["deg", "°", "degrees"],
    ["furlongs", "Furlongs"],
]


def test_spellings_of_a_unit_are_the_same_and_no_others_are():
    spellings = [(spelling, index) for index, group in enumerate(SAME) for spelling in group]
    wrong = [
        (one, other)
        for one, mine in spellings
        for other, theirs in spellings
        if same_unit(one, other) != (mine == theirs)
    ]
    assert wrong == []
    assert same_unit("KN", "kN")


@pytest.mark.parametrize(
    ("source", "target", "expected"),
    [
        ("psi", "kPa", (constants.psi / 1000, 0)),
        ("kip", "N", (1000 * constants.lbf, 0)),
        ("°F", "°C", (5 / 9, constants.convert_temperature(0, "F", "C"))),
        ("C", "K", (1, constants.zero_Celsius)),
        ("in/min", "mm/s", (25.4 / 60, 0)),
        ("mm", "N", None),
    ],
)
def test_the_conversion_offered_is_scipys(source, target, expected):
    assert conversion(source, target) == (expected and pytest.approx(expected))


def two_files(first, second):
    return {"test1.csv": f"{first}\n1,1,1\n2,2,2\n", "test2.csv": f"{second}\n1,1,1\n2,2,2\n"}


BOTH = {"sites.lab.data": "test?.csv", "inputs.slope": {"column": "u"}}


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        ("t,u,y\ns,V,mm", "t,u,y (m)", r"'y' has different units: mm \(test1.csv.*m \(test2.csv"),
        ("t,u,y (mN)", "t,u,y (MN)", r'y = \{ scale = 1e\+09, unit = "mN" \}'),
        ('t,u,"y, °C (S/N: 71)"', "t,u,y (K)", "different units: °C"),
        ("t,u,y_K", "t,u,y_C", r'offset = 273.15, unit = "K"'),
        ("t_s,u,y", "t,u,y\nhours,V,m", r'time = \{ scale = 3600, unit = "s" \}'),
        ("t,u [V],y", "t,u [mV],y", r"the input 'slope' has different units"),
        ("t,u,y (ticks)", "t,u,y (m)", r"state it with `unit`"),
    ],
)
def test_experiments_in_different_units_are_refused(study, check, first, second, message):
    with pytest.raises(StudyError, match=message):
        check(study(two_files(first, second)), BOTH)


def test_one_scale_for_files_in_two_units_does_not_hide_that(study, check):
    converted = {"sites.lab.columns.y": {"scale": 1000, "unit": "mm"}}
    with pytest.raises(StudyError, match="different units"):
        check(study(two_files("t,u,y (mm)", "t,u,y (m)")), BOTH | converted)


@pytest.mark.parametrize(
    ("first", "second", "keys"),
    [
        ("t (s),u,y (°C)", "t,u,y\nsec,V,degC", {}),
        ("t (s),u,y (K)", "t,u,y", {}),
        ('t,u,"y, °C (LGR S/N: 71)"', 't,u,"y, °C (LGR S/N: 72)"', {}),
        ("t,u,y (Cel)", "t,u,y (°C)", {"sites.lab.columns.y.unit": "°C"}),
    ],
)
def test_units_that_are_equal_or_unstated_are_no_conflict(study, check, first, second, keys):
    assert check(study(two_files(first, second)), BOTH | keys)["warnings"] == []


@pytest.mark.parametrize("names", ["y_A,y_C", "y (top),y (base)"])
def test_labels_that_look_like_units_are_only_pointed_out(study, check, names):
    path = study({"test.csv": f"t,{names}\n1,1,1\n"})
    (warning,) = check(path, {"sites.lab.columns.y": "y*"})["warnings"]
    assert "taken for labels" in warning


@pytest.mark.parametrize(
    ("header", "keys", "message"),
    [
        ("y (m),band (mm)", {}, 'scale = 0.001, unit = "m"'),
        ("y (K),band (%)", {}, "the tolerance is in %"),
        ("y (kN),band (kN)", {"sites.lab.columns.y.scale": 1000}, "scale = 1000"),
        ("y (m),band (mm)", {"validate.tolerance.scale": 2}, "leave out the factor 0.001"),
        ("y (m),band (mm)", {"validate.tolerance.scale": 2e-3}, None),
        ("y (°C),band (K)", {}, None),
        ("y (m),band_A", {}, None),
    ],
)
def test_a_tolerance_column_must_be_in_its_outputs_unit(study, check, header, keys, message):
    path = study({"test.csv": f"t,{header}\n1,1,1\n"})
    try:
        (said,) = check(path, {"validate.tolerance": {"column": "band"}} | keys)["warnings"] or [""]
    except StudyError as error:
        said = str(error)
    assert message in said if message else not said


def test_sites_that_share_a_model_are_warned_of_until_one_is_converted(study, check):
    path = study(two_files("t,u,y (m)", "t,u,y (ft)"))
    (warning,) = check(path, {"sites.lab.data": "test1.csv", "sites.far.data": "test2.csv"})[
        "warnings"
    ]
    assert "in m at sites.lab, but in ft at sites.far" in warning
    assert 'y = { scale = 0.3048, unit = "m" }' in warning
    converted = {"data": "test2.csv", "columns": {"y": {"scale": 0.9, "unit": "m"}}}
    assert check(path, {"sites.lab.data": "test1.csv", "sites.far": converted})["warnings"] == []
