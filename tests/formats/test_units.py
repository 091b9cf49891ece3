import pytest

from jaxgrid.errors import InputError, InputWarning
from jaxgrid.formats.unit_table import read_units
from jaxgrid.formats.units import Fuel, Unit

CLEAN = (
    "unit,a,b,c,e,f,pmin,pmax\n1,561,7.92,0.001562,300,0.0315,100,600\n2,78,7.97,0.00482,,,50,200\n"
)
UNITS = (
    Unit("1", (Fuel(100, 600, 561, 7.92, 0.001562, 300, 0.0315),)),
    Unit("2", (Fuel(50, 200, 78, 7.97, 0.00482),)),
)


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", **options):
        path = tmp_path / "units.csv"
        path.write_bytes(text.encode(encoding))
        return read_units(path, **options)

    return read


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        CLEAN.upper().replace("\n", "\r\n"),
        CLEAN.replace(",", ";").replace(".", ","),
        "Generator data\n\n" + CLEAN.replace(",", "\t"),
        CLEAN.replace("a,b,c,e,f", "a,b,c,d,e"),
        CLEAN.replace("a,b,c", "alpha,beta,gamma"),
        CLEAN.replace("a,b,c", "c0,c1,c2"),
        CLEAN.replace("a,b,c", "a ($/h),b ($/MWh),c ($/MW²h)").replace("pmin", "P_min (MW)"),
    ],
)
def test_usual_spellings_give_the_same_units(read, text):
    assert read(text) == read(text, "utf-16") == UNITS


def test_a_table_without_a_header_is_read_with_given_names(read):
    header, body = CLEAN.split("\n", 1)
    with pytest.raises(InputError, match="--columns"):
        read(body)
    assert read(body, columns=header) == UNITS


def test_coefficients_in_falling_order_are_noticed(read):
    with pytest.warns(InputWarning, match="a P² . b P . c"):
        assert read(CLEAN.replace("a,b,c", "c,b,a")) == UNITS


def test_rows_with_one_name_or_none_are_fuels_of_one_unit(read):
    (unit,) = read(
        "unit,pmin,pmax,a,b,c\nG,196,250,21,3,0.002\nG,100,196,26,2,0.002\n,270,300,9,4,0"
    )
    assert [fuel.b for fuel in unit.fuels] == [2, 3, 4]
    assert unit.bands == [(100, 250), (270, 300)]


@pytest.mark.parametrize(
    "zones",
    ["210-240 350.5-380", "[210, 240] [350.5, 380]", "210–240; 350,5–380", "[210 240][350.5 380]",
     "210-240,350.5-380"],
)  # fmt: skip
def test_zones(read, zones):
    (unit,) = read(f'a,b,c,pmin,pmax,zones\n240,7,0.007,100,500,"{zones}"')
    assert unit.bands == [(100, 210), (240, 350.5), (380, 500)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN.replace("50,200", "250,200"), r"line 3: pmin \(250 MW\) is above pmax"),
        (CLEAN.replace("7.97", "nan"), "line 3: b is"),
        (CLEAN.replace("7.97", ""), "line 3: b is empty"),
        (CLEAN.replace("\n2,", "\n1,"), "line 3: unit 1 has overlapping ranges"),
        (CLEAN.replace("0.0315", ""), "line 2: .* both e and f"),
        (CLEAN.replace("pmax", "pmax (kW)"), "kW"),
        ("a,b,c,d,pmin,pmax\n5,7,0.01,1e-6,0,9", "two columns"),
        ("a,b,pmin,pmax\n5,7,0,9", "needs cost columns"),
        ("a,b,c,pmin,pmax\n0.00375,2,0,50,200", "may or may not mean"),
        ("a,b,c,pmin,pmax,zones\n5,7,0.01,0,9,2-4 6", "cannot read the zones"),
        ("a,b,c,pmin,pmax,zones\n5,7,0.01,0,9,4-2", "crossed zone"),
        ("a,b,c,pmin,pmax,zones\n5,7,0.01,3,9,2-10", "cover its whole range"),
    ],
)
def test_refusals_name_the_cause(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)
