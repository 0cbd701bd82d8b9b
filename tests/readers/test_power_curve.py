import pytest

from windledger.errors import UsageError
from windledger.readers.power_curve import read_power_curve
from windledger.schemas.config.plant import TurbineType

WIND, POWER = [4, 8.5, 12, 25], [64, 1096, 2000, 2000]


def curves(folder, content, **spec):
    (folder / "curve.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    found = read_power_curve(folder / "curve.csv", TurbineType(rated_power_kw=2000, **spec))
    return {density: [list(part.round(6)) for part in curve] for density, curve in found.items()}


@pytest.mark.parametrize(
    "content",
    [
        "V,P,Ct\n4,64,0.8\n8.5,1096,0.7\n12,2000,0.5\n25,2000,0.1\n",
        "Cp,Power [kW],Wind speed [m/s]\n0.3,64,4\n0.4,1096,8.5\n0.3,2000,12\n0.1,2000,25\n",
        "4,64\n8.5,1096\n12,2000\n25,2000",
        "4 64\n8.5 1096\n12 2000\n25 2000\n",
        "Revision,2\nwind,power\nm/s,kW\n4,64\n8.5,1096\n12,2000\n25,2000\nSource: maker\n",
        "Velocidade;Potência\r\n4;64\r\n8,5;1.096\r\n12;2.000\r\n25;2.000\r\n".encode("cp1252"),
        "wind\tpower (MW)\n25\t2\n12\t2\n8.5\t1.096\n4\t0.064\n".encode("utf-16"),
        "wind (km/h),power (%)\n14.4,3.2\n30.6,54.8\n43.2,100\n90,100\n",
        "wind,power\n3,\n4,64\n8.5,1096\n12,2000\n25,2000\n25,0\n",
    ],
    ids=range(9),
)
def test_forms_of_one_curve(tmp_path, content):
    assert curves(tmp_path, content) == {1.225: [WIND, POWER]}


def test_single_curve_has_the_types_density(tmp_path):
    content = "v,p\n4,64\n8,900\n12,2000\n"
    assert list(curves(tmp_path, content, reference_density_kgm3=1.1)) == [1.1]


def test_rating_tells_a_thousands_point_from_a_decimal_point(tmp_path):
    assert curves(tmp_path, "v;p\n4;64\n9;1.096\n12;2.000\n")[1.225][1] == [64, 1096, 2000]


@pytest.mark.parametrize(
    "content",
    [
        "wind,1.225,1.1\n4,64,50\n8,900,800\n12,2000,1900\n",
        "v;P 1,225 kg/m3;P 1,10 kg/m3\n4;64;50\n8;900;800\n12;2000;1900\n",
        "Wind,Air density,\n,1.225,1.1\n4,64,50\n8,900,800\n12,2000,1900\n",
        ",1.225,1.1\n4,64,50\n8,900,800\n12,2000,1900\n",
        "density,wind,power\n1.225,4,64\n1.225,8,900\n1.225,12,2000\n1.1,4,50\n1.1,8,800\n1.1,12,1900\n",
    ],
    ids=range(5),
)
def test_curve_for_each_density(tmp_path, content):
    wind = [4, 8, 12]
    assert curves(tmp_path, content) == {
        1.225: [wind, [64, 900, 2000]],
        1.1: [wind, [50, 800, 1900]],
    }


@pytest.mark.parametrize(
    ("content", "fault"),
    [
        ("v,p\n4,0.064\n8,0.9\n12,2\n", r"peaks at 2 kW.*power \(MW\)"),
        ("v,p\n4,6\n8,200\n12,660\n", "another turbine"),
        ("v,p\n4,64\n8,lots\n12,2000\n13,2000\n", "line 3: 'lots'"),
        ("v,p\n4,64\n8,900\n8,950\n12,2000\n", "two powers at 8 m/s"),
        ("v,p\n4,64\n,900\n12,2000\n", "line 3: the wind speed is missing"),
        ("v,mode 0,mode 1\n4,64,60\n8,900,800\n12,2000,1800\n", "which of"),
        ("v,p\n12,2000\n", "at least 3 rows"),
        ("v,p\n4,64\n8,900\n12,2700\n", "peaks at 2700 kW"),
        ("v,p\n4,64\n8,900\n120,2000\n", "line 4: the wind speed is missing or impossible"),
        ("v,p,rho\n4,64,1.2\n8,900,12\n12,2000,1.2\n", "line 3: the air density"),
    ],
    ids=range(10),
)
def test_faulty_curve_names_the_file_and_the_cause(tmp_path, content, fault):
    with pytest.raises(UsageError, match=f"curve.csv.*{fault}"):
        curves(tmp_path, content)


def table_of(powers, step=1):
    return "wind,power\n" + "".join(f"{(4 + n) * step},{kw}\n" for n, kw in enumerate(powers))


RISING = [60, 160, 300, 500, 780, 1100, 1450, 1800, 2000]


@pytest.mark.parametrize(("speed", "kw"), [(8, 0), (5, 0), (9, 110), (14, 1800), (7, 1500)])
def test_a_hole_a_dip_or_a_spike_is_named_by_its_wind_speed(tmp_path, speed, kw):
    powers = [*RISING, 2000, 2000, 2000]
    powers[speed - 4] = kw
    with pytest.raises(UsageError, match=f"{kw} kW at {speed} m/s"):
        curves(tmp_path, table_of(powers))


@pytest.mark.parametrize("tail", [[2000, 1500, 900, 300, 0], [1950, 1850, 1750, 1720, 1780, 1850]])
def test_a_storm_ramp_and_a_stall_curve_are_sound(tmp_path, tail):
    assert curves(tmp_path, table_of(RISING + tail))[1.225][1] == RISING + tail


def test_wind_in_knots_is_refused(tmp_path):
    with pytest.raises(UsageError, match="knots"):
        curves(tmp_path, table_of(RISING, step=1.94))


@pytest.mark.parametrize(
    "names", ["ad_1225;ad_950", "rho 1,225;rho 0,95", "1.225 kg/m3;0.95 kg/m3", "rho_1_225;rho_095"]
)
def test_densities_are_found_in_headers(tmp_path, names):
    assert list(curves(tmp_path, f"ws;{names}\n4;64;50\n8;900;800\n12;2000;1900\n")) == [
        1.225,
        0.95,
    ]
