import pytest

from windledger.scaffold.vocabulary import ColumnMatch, find_signals, mast_column

SIGNALS = ("power", "wind_speed", "wind_direction", "temperature", "pitch")


@pytest.mark.parametrize(
    ("names", "others"),
    [
        (
            "Grd_Prod_Pwr_Avg|Amb_WindSpeed_Avg|Amb_WindDir_Abs_Avg|Amb_Temp_Avg|Blds_PitchAngle_Avg",
            "Grd_Prod_PsblePwr_Avg|Grd_Prod_Pwr_Max|Amb_WindDir_Relative_Avg|Gen_Bear_Temp_Avg",
        ),
        (
            "wtc_ActPower_mean|wtc_AcWindSp_mean|WindDirection|wtc_AmbieTmp_mean|wtc_PitcPosA_mean",
            "wtc_ActPower_min|wtc_ReactPwr_mean|wtc_PowerRef_endvalue",
        ),
        (
            "WTUR.W.mag.f|WMET.HorWdSpd|WMET_HorWdDir|WMET_EnvTmp|WROT_BlPthAngVal",
            "WTUR.VAr|WMET_HorWdDirRel",
        ),
        (
            "Potência Ativa Média (kW)|Velocidade do Vento (m/s)|Direção do vento|"
            "Temperatura ambiente|Ângulo de pitch",
            "Potência Reativa|Potência ativa máxima|Fator de potência|Temperatura do gerador",
        ),
        (
            "Power (kW)|Wind speed (m/s)|Wind direction (°)|Nacelle ambient temperature (°C)|"
            "Blade angle (pitch position) A (°)",
            "Energy Export (kWh)|Power, Minimum (kW)|Potential power default PC (kW)|"
            "Long Term Wind (m/s)|Nacelle temperature (°C)",
        ),
        ("P_avg|Ws_avg|Wa_avg|Ot_avg|Ba_avg", "Q_avg|P_max|Va_avg|Ws1_avg"),
    ],
    ids=["vestas", "siemens", "iec 61400-25", "portuguese", "greenbyte", "engie"],
)
def test_signals_are_found_among_similar_names(names, others):
    found = find_signals([*others.split("|"), *names.split("|")])
    assert [found[signal].column for signal in SIGNALS] == names.split("|")
    assert all(found[signal].is_sure for signal in SIGNALS)


def test_unfamiliar_name_is_only_proposed():
    found = find_signals(["Reactive power at terminals", "Electrical power at terminals"])
    assert (found["power"].column, found["power"].is_sure) == (
        "Electrical power at terminals",
        False,
    )


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("Spd80mN", ("wind_speed", 80, "mean")),
        ("Dir78mSStd", ("wind_direction", 78, "std")),
        ("Mast - 92,1m Wind Direction Mean", ("wind_direction", 92.1, "mean")),
        ("Ch1_Anem_100.00m_N_Max_m/s", ("wind_speed", 100, "extreme")),
        ("WS_120_Avg", ("wind_speed", 120, "mean")),
        ("Pressão", ("pressure", None, "mean")),
    ],
)
def test_mast_column_gives_signal_height_and_statistic(name, expected):
    column = mast_column(name)
    assert (column.signal, column.height_m, column.statistic) == expected


@pytest.mark.parametrize(
    "names",
    [
        "Potencia activa media|Velocidad del viento|Potencia reactiva",
        "Wirkleistung Mittelwert|Windgeschwindigkeit [m/s]|Blindleistung",
        "Puissance active moyenne|Vitesse du vent|Vitesse du vent écart type",
        "Potenza attiva|Velocità del vento|Potenza attiva massima",
        "平均有功功率(kW)|风速|最大风速",
        "WTURWAVG|WMETHorWdSpdavg|WTURWMAX",
        "Power_kW|Wind speed m/s|Power_kW_max",
    ],
)
def test_power_and_wind_are_known_in_other_languages_and_spellings(names):
    power, wind, other = names.split("|")
    found = find_signals([other, power, wind])
    assert (found["power"], found["wind_speed"]) == (ColumnMatch(power), ColumnMatch(wind))
