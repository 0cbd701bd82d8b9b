import sys
import zipfile
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

from support.exports import zipped
from support.weather import (
    GLOBAL_LATITUDES,
    GLOBAL_LONGITUDES,
    advance,
    clock,
    grib_field,
    project,
    read,
    stored_weather,
    values,
)
from windledger.errors import UnreadableFile

xr = pytest.importorskip("xarray")
pytest.importorskip("cfgrib")

GRID = {"kind": "weather"}
SITE = {"latitude": 50.25, "longitude": -1.5}
TIMES = pd.date_range("2021-01-01", periods=2, freq="h")
ON_GRID = ("time", "latitude", "longitude")


def planes(**keys):
    """Wind whose u is a tenth of the longitude, 0 to 35, and whose v is a tenth of the latitude."""
    u = grib_field("UGRD", 100, GLOBAL_LONGITUDES / 10, **keys)
    return u + grib_field("VGRD", 100, GLOBAL_LATITUDES[:, None] / 10, **keys)


def reanalysis():
    """Four nodes on a 0 to 360 grid, where u is 10 + 2 east + 4 north, and one more each hour."""
    u = np.array([[14, 16], [10, 12.0]]) + np.arange(2)[:, None, None]
    return xr.Dataset(
        {
            "u100": (ON_GRID, u, {"units": "m s**-1"}),
            "v100": (ON_GRID, -u, {"units": "m s**-1"}),
            "sp": (ON_GRID, u * 0 + 99000, {"units": "Pa"}),
        },
        {"time": TIMES, "latitude": [51, 50.0], "longitude": [358, 359.0]},
    )


def read_netcdf(folder, data, source=GRID, site=SITE, **options):
    data.to_netcdf(folder / "grid.nc", **options)
    return read(folder, source, name="grid.nc", **site).records


@pytest.mark.parametrize(
    ("longitude", "u"), [(12.5, 1.25), (-37.5, 32.25), (322.5, 32.25), (-2.5, 35 / 4), (180, 18)]
)
def test_grib_is_interpolated_east_west_and_across_the_seam(tmp_path, longitude, u):
    records = read(tmp_path, GRID, planes(step=27), "gfs", latitude=-5, longitude=longitude).records
    assert records["value"].tolist() == pytest.approx([u, -0.5], abs=1e-4)
    assert clock(records["issued_at"]) == ["2024-03-01 06:00"] * 2
    assert clock(records["ts"]) == ["2024-03-02 09:00"] * 2
    assert sorted(path.name for path in tmp_path.iterdir()) == ["gfs", "windledger.yaml"]


def test_grib_gives_further_points_and_air_in_standard_units(tmp_path):
    content = planes() + grib_field("TMP", 2, 283.15) + grib_field("PRES", 0, 98000)
    content += grib_field("TMP", 0, 300) + grib_field("UGRD", 10, 5)
    source = GRID | {"points": {"north": {"latitude": 60, "longitude": 0}}}
    records = read(tmp_path, source, content, **SITE).records
    assert values(records, "v_100m_ms", "north") == pytest.approx([6], abs=1e-4)
    assert values(records, "temperature_2m_c") == pytest.approx([10], abs=1e-4)
    assert values(records, "pressure_surface_hpa") == pytest.approx([980])
    assert records["variable"].nunique() == 4


@pytest.mark.parametrize("form", ["grib", "zip", "netcdf"])
def test_wind_along_a_projected_grid_is_turned_to_east_and_north(tmp_path, form):
    lambert = {"gridType": "lambert", "Nx": 12, "Ny": 12, "jScansPositively": 1}
    lambert |= {"latitudeOfFirstGridPointInDegrees": 40, "longitudeOfFirstGridPointInDegrees": 280}
    lambert |= dict.fromkeys(("Latin1InDegrees", "Latin2InDegrees", "LaDInDegrees"), 30)
    lambert |= {"LoVInDegrees": 260, "DxInMetres": 10000, "DyInMetres": 10000}
    lambert |= {"uvRelativeToGrid": 1}
    u, v = grib_field("UGRD", 100, 10, **lambert), grib_field("VGRD", 100, 0, **lambert)
    site, content = {"latitude": 40.3, "longitude": -79.4}, u + v
    if form == "zip":
        content = zipped({"u.grib2": u, "v.grib2": v})
        with pytest.raises(UnreadableFile, match="takes both u and v"):
            read(tmp_path, GRID, u, **site)
    elif form == "netcdf":
        (tmp_path / "both.grib2").write_bytes(content)
        with xr.open_dataset(tmp_path / "both.grib2", engine="cfgrib", indexpath="") as data:
            data.to_netcdf(tmp_path / "both.nc")
        content = (tmp_path / "both.nc").read_bytes()
    records = read(tmp_path, GRID, content, **site).records
    turn = np.radians(20.6) * np.sin(np.radians(30))  # the cone's constant times the longitude
    assert records["value"].tolist() == pytest.approx(
        [10 * np.cos(turn), -10 * np.sin(turn)], abs=0.02
    )


@pytest.mark.parametrize("columns", [{}, {"u_100m": "u100", "v_100m": "v100"}])
def test_u_and_v_in_separate_files_are_paired(tmp_path, columns):
    for name in ("u100", "v100"):
        reanalysis()[[name]].to_netcdf(tmp_path / f"{name}.nc")
    source = GRID | {"columns": columns}
    members = {file.name: file.read_bytes() for file in tmp_path.glob("*.nc")}
    together = read(tmp_path, source, zipped(members), **SITE).records
    advance(project(tmp_path, source | {"path": "*.nc"}, **SITE), "merge")
    for records in (together, stored_weather(tmp_path)):
        assert values(records, "u_100m_ms") == [12, 13]
        assert values(records, "v_100m_ms") == [-12, -13]


def test_a_cut_grib_is_refused(tmp_path):
    with pytest.raises(UnreadableFile, match="cut or damaged GRIB"):
        read(tmp_path, GRID, planes()[:-100], **SITE)


def test_ensemble_members_do_not_overwrite_each_other(tmp_path):
    member = {"productDefinitionTemplateNumber": 1, "numberOfForecastsInEnsemble": 2}
    content = b"".join(planes(**member, perturbationNumber=number) for number in (0, 1))
    with pytest.raises(UnreadableFile, match="ensemble members"):
        read(tmp_path, GRID, content, **SITE)


def test_a_grid_needs_the_position_of_the_plant(tmp_path):
    with pytest.raises(UnreadableFile, match="needs `latitude` and `longitude`"):
        read(tmp_path, GRID, planes())


def test_without_the_extra_the_message_says_how_to_install_it(tmp_path, monkeypatch):
    content = planes()
    monkeypatch.setitem(sys.modules, "cfgrib", None)
    with pytest.raises(UnreadableFile, match=r"pip install .*\[grids\]"):
        read(tmp_path, GRID, content, **SITE)


@pytest.mark.parametrize("form", ["NETCDF4", "NETCDF3_64BIT"])
def test_netcdf_is_interpolated_to_a_west_longitude(tmp_path, form):
    records = read_netcdf(tmp_path, reanalysis(), format=form)
    assert values(records, "u_100m_ms") == pytest.approx([12, 13])
    assert values(records, "pressure_surface_hpa") == pytest.approx([990, 990])
    assert records["issued_at"].isna().all()


@pytest.mark.parametrize("form", ["NETCDF4", "NETCDF3_64BIT"])
def test_a_cut_netcdf_is_refused_and_not_filled_with_zeros(tmp_path, form):
    reanalysis().to_netcdf(tmp_path / "whole.nc", format=form)
    with pytest.raises(UnreadableFile, match="cut or damaged NetCDF"):
        read(tmp_path, GRID, (tmp_path / "whole.nc").read_bytes()[:-20], **SITE)


def test_a_site_off_the_grid_is_refused_with_both_positions(tmp_path):
    with pytest.raises(UnreadableFile, match=r"358 to 359, which leaves out 'site' at 50.25, 1.5"):
        read_netcdf(tmp_path, reanalysis(), site=SITE | {"longitude": 1.5})


def test_a_node_without_a_value_leaves_its_weight_to_the_others(tmp_path):
    data = reanalysis()
    data["u100"][:, 0] = np.nan
    assert values(read_netcdf(tmp_path, data), "u_100m_ms") == pytest.approx([11, 12])


def test_directions_are_interpolated_as_vectors_and_sentinels_are_left_out(tmp_path):
    data = reanalysis()[["u100", "v100"]].rename(u100="ws100", v100="wd100")
    data["wd100"] = ON_GRID, np.broadcast_to([350.0, 10.0], (2, 2, 2))
    data["ws100"][:, 0] = -999
    records = read_netcdf(tmp_path, data, GRID | {"missing": [-999]})
    assert values(records, "v_100m_ms") == pytest.approx([-11, -12])


def test_a_file_of_one_node_serves_a_site_near_it(tmp_path):
    node = reanalysis().isel(latitude=1, longitude=0).rename(time="valid_time")
    records = read_netcdf(tmp_path, node, site=SITE | {"longitude": -1.9})
    assert values(records, "u_100m_ms") == [10, 11]


def test_final_and_preliminary_era5_are_one_series(tmp_path):
    data = reanalysis()
    halves = xr.concat([data.where(data.time == time) for time in TIMES], "expver")
    assert values(read_netcdf(tmp_path, halves), "u_100m_ms") == pytest.approx([12, 13])


@pytest.mark.parametrize("with_valid_time", [True, False])
def test_runs_and_steps_give_issue_and_valid_times(tmp_path, with_valid_time):
    data = reanalysis().expand_dims(step=pd.to_timedelta([6, 12], unit="h"))
    data = data.assign_coords(valid_time=data.time + data.step) if with_valid_time else data
    records = read_netcdf(tmp_path, data)
    wind = records[records["variable"] == "u_100m_ms"].sort_values(["issued_at", "ts"])
    assert [time[11:] for time in clock(wind["issued_at"])] == ["00:00", "00:00", "01:00", "01:00"]
    assert [time[11:] for time in clock(wind["ts"])] == ["06:00", "12:00", "07:00", "13:00"]
    assert wind["value"].tolist() == pytest.approx([12, 12, 13, 13])


def test_heights_come_from_a_height_axis_by_standard_name_or_by_mapping(tmp_path):
    data = reanalysis()[["u100", "v100"]].rename(u100="east", v100="north")
    data = data * xr.DataArray([1, 2], {"height": [50, 120]})
    source = GRID | {"columns": {"u_120m": "east", "v_120m": "north"}}
    assert values(read_netcdf(tmp_path, data, source), "u_120m_ms") == pytest.approx([24, 26])
    for name in ("east", "north"):
        data[name].attrs["standard_name"] = f"{name}ward_wind"
    assert values(read_netcdf(tmp_path, data), "u_50m_ms") == pytest.approx([12, 13])


def test_an_archive_of_grids_is_read_member_by_member(tmp_path):
    reanalysis().to_netcdf(tmp_path / "a.nc")
    with zipfile.ZipFile(tmp_path / "order.zip", "w") as archive:
        archive.write(tmp_path / "a.nc", "a.nc")
        archive.writestr("b.grib2", planes())
        archive.writestr("licence.txt", "Free to use.")
    assert read(tmp_path, GRID, name="order.zip", **SITE).rows == 3


def test_threads_reading_grids_at_once_agree(tmp_path):
    reanalysis().to_netcdf(tmp_path / "a.nc")
    contents = [(tmp_path / "a.nc").read_bytes(), planes()] * 4

    def first_value(index):
        (folder := tmp_path / str(index)).mkdir()
        return read(folder, GRID, contents[index], **SITE).records["value"][0]

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(first_value, range(8))) == pytest.approx([12, 5.25] * 4, abs=1e-4)
