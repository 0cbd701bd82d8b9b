"""Recognize columns by the names that vendors, IEC 61400-25 and Portuguese exports give them."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from windledger.readers.table.names import split_unit, unaccented
from windledger.schemas.config.sources import TURBINE_MARK

_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+")
_TEN_MINUTES = re.compile(r"(?<!\d)10[ _-]?(min(ute|uto)?s?|m(?=[ _-]?(avg|av\b)))", re.IGNORECASE)
# Each of these matches a whole word of a name.
_FILLER = re.compile(
    "avg|ave|av|average|mean|val|value|media|medio|med|de|do|da|of|the|turbine|wtg|wec|wtc|wt|"
    "aerogerador|scada|mag|f|kw|mw|kwh|mwh|ms|deg|hpa|rpm"
)
_STD = re.compile("std|sd|stdev|stddev|dev|deviation|standard|sigma|desvio|padrao|dp")
_EXTREME = re.compile("min|max|minimum|maximum|minima|maxima|minimo|maximo|gust|rajada")

# Each signal's names, the surest first, without spaces or the words above.
_SIGNALS = {
    "power": "activepower realpower power outputpower poweroutput actpower activepwr pwr p "
    "grdprodpwr gridpower gridproductionpower wturw wturtotw wtotw potenciaativa potenciaactiva "
    "potativa potencia pot lvactivepower patv leistung wirkleistung puissance puissanceactive "
    "energy activeenergy energyexport production energia energiaativa energiagerada geracao",
    "wind_speed": "windspeed nacellewindspeed ambwindspeed ambientwindspeed acwindsp ws wspd "
    "windspd wmethorwdspd wnacwdspd horwdspd wdspd velocidadevento velvento velocidade vento "
    "velocidaddelviento windgeschwindigkeit vitessedu vitessevent windvelocity wind speed v",
    "wind_direction": "winddirection absolutewinddirection winddirectionabs ambwinddirabs winddir "
    "wa wd wdir wmethorwddir wnacwddir horwddir wddir direcaovento dirvento direcao windrichtung "
    "direction",
    "temperature": "ambienttemperature ambienttemp ambtemp outdoortemperature outdoortemp "
    "outsidetemperature outsidetemp externaltemperature airtemperature airtemp ambietmp ot etmp "
    "nacelleambienttemperature wmetenvtmp wnacextmp envtmp temperaturaambiente tempambiente "
    "temperaturaexterna temperaturaar aussentemperatur temperature temperatura temp",
    "pressure": "airpressure ambientpressure barometricpressure atmosphericpressure wmetenvpres "
    "envpres pressaoatmosferica pressaoar pressure pressao baro",
    "humidity": "relativehumidity humidity rh wmetenvhum envhum umidaderelativa humidaderelativa "
    "umidade humidade",
    "pitch": "pitchangle bladepitchangle bladepitch pitch bldspitchangle bladeangle ba pitcposa "
    "wrotblpthangval wrotblpthang blpthang wrotptangvalbl1 bladeanglepitchpositiona pitchangle1 "
    "pitchanglea bladeanglea pab1 angulopitch angulopasso angulopas angulopa",
    "nacelle_direction": "nacelledirection nacelleposition nacelleangle nacdirection nacelpos "
    "yawangle yawposition yaw ya ndir wnacdir wyawyawang direcaonacele posicaonacele",
    "rotor_speed": "rotorspeed rotor rtr rs mainsrpm rotorrotation wrotrotspd rotspd "
    "velocidaderotor rotacaorotor rotordrehzahl",
    "power_setpoint": "powersetpoint activepowersetpoint powerlimit activepowerlimit setpoint "
    "powerreference wturdmdw wturdmdwspt wturwspt limitepotencia setpointpotencia "
    "referenciapotencia",
    "status": "status operatingstatus operatingstate state statuscode wturturst turst estado "
    "estadooperacional situacao",
}
# What a longer name must hold, and must not, to be proposed for a signal that has no sure name.
_LIKELY = {
    "power": (
        r"power|potencia|pwr",
        r"react|reat|appar|aparen|fa[c]?tor|set|limit|ref|possi|potential|avail|dispon|theor|"
        r"teori|curve|expect|rated|nominal|los[st]|default|budget|cos|phase|fase|l[123]$|temp",
    ),
    "wind_speed": (r"windspe?e?d|vel(ocidade)?vento", r"long|estim|densit|adjust|dir"),
    "wind_direction": (r"winddir|dir(ecao)?vento", r"rel|vane|error"),
    "temperature": (r"(ambient|outdoor|outside|extern).*temp|temp.*(ambient|extern)", r"convert"),
}
_ROLES = {
    "turbine": "turbineid turbinename windturbinename windturbine turbine wtg wtgid wtgname wec "
    "turbinenum turbinenumber turbineno turbid aerogerador idaerogerador turbina maquina asset "
    "assetid assetname unit unitid stationid stationname device deviceid systemname",
    "start": "timestampstart starttime start timeon startdate begin from detected inicio "
    "datainicio datahorainicio horainicio",
    "end": "timestampend endtime end timeoff enddate stop stoptime until to reset fim datafim "
    "datahorafim horafim",
    "duration": "duration duracao",
    "code": "fullstatus code eventcode alarmcode statuscode errorcode faultcode alarmid eventid "
    "codigo codigoalarme mainstatus",
    "message": "message statustext description alarmtext eventtext text alarm event descricao "
    "mensagem evento",
    "label": "stopcat category status type eventtype severity categoria tipo",
    "limit": "limit powerlimit setpoint limitkw limitmw limite limitepotencia",
    "issued_at": "issuedat issued issuetime runtime run inittime init referencetime reftime "
    "basetime emissao rodada",
    "valid_at": "validat validtime valid targettime forecasttime validade",
    "lead_hours": "leadhours lead leadtime horizon step",
    "point": "point pointid location locationid gridpoint ponto",
}
_MAST_SIGNALS = {
    "wind_direction": r"dir|vane|wd",
    "wind_speed": r"spd|speed|ws|anem|vel|^v$|^ff$",
    "temperature": r"te?mp|^t$|^ta$",
    "humidity": r"^rh|hum|umid|^ur$",
    "pressure": r"pres|baro|^b?p$|^sp$",
}
_HEIGHT = re.compile(r"(?<![\d.,])(\d{1,3}(?:[.,]\d+)?) ?m(?![a-z/])")
_BARE_HEIGHT = re.compile(r"^[A-Za-z_ ]*?[a-z_ A-Z](?<![Cc]h)(\d{2,3})(?![\d.,])")


@dataclass(frozen=True)
class ColumnMatch:
    """The column that holds a signal. It is not sure if its name only resembles a known one."""

    column: str
    is_sure: bool = True


def words_of(name: str) -> list[str]:
    """Return the words and numbers in a column's name, without its unit."""
    bare = _TEN_MINUTES.sub(" ", unaccented(split_unit(name)[0]))
    return [word.casefold() for word in _WORD.findall(bare)]


def _core(name: str) -> tuple[str, str]:
    """Return a name without filler words, and its statistic: `mean`, `std` or `extreme`."""
    words = words_of(name)
    core = "".join(word for word in words if not (_FILLER.fullmatch(word) or _STD.fullmatch(word)))
    if any(map(_EXTREME.fullmatch, words)):
        return core, "extreme"
    return core, "std" if any(map(_STD.fullmatch, words)) else "mean"


def find_signals(names: Iterable[str]) -> dict[str, ColumnMatch]:
    """Return the column of each SCADA signal that is among the names."""
    cores = {name: _core(name.replace(TURBINE_MARK, " ")) for name in names}
    found: dict[str, ColumnMatch] = {}
    for signal in (*_SIGNALS, "wind_speed_std"):
        base, statistic = ("wind_speed", "std") if signal == "wind_speed_std" else (signal, "mean")
        taken = {match.column for match in found.values()}
        own = {n: core for n, (core, kind) in cores.items() if kind == statistic and n not in taken}
        if sure := _first(_SIGNALS[base], own):
            found[signal] = ColumnMatch(sure)
        elif base in _LIKELY:
            wanted, barred = _LIKELY[base]
            likely = [n for n in own if re.search(wanted, own[n]) and not re.search(barred, own[n])]
            if likely and not _HEIGHT.search(best := min(likely, key=lambda n: len(own[n]))):
                found[signal] = ColumnMatch(best, is_sure=False)
    if "power" not in found and (bare := [n for n in cores if n.casefold() in ("kw", "mw")]):
        found["power"] = ColumnMatch(bare[0])
    return found


def find_column(role: str, names: Iterable[str]) -> str | None:
    """Return the column for a part of an event, of a forecast, or for the turbine's id."""
    cores = {n: "".join(w for w in words_of(n) if w not in ("utc", "de", "do")) for n in names}
    return _first(_ROLES[role], cores)


def _first(spellings: str, cores: Mapping[str, str]) -> str | None:
    return next((n for s in spellings.split() for n, core in cores.items() if core == s), None)


def find_templates(names: Sequence[str]) -> dict[str, list[str]]:
    """Return each pattern of names that differ by an id, such as `{turbine}_P`, with its ids."""
    templates: dict[str, list[str]] = {}
    for name in names:
        for start, end in _id_spans(name):
            ids = templates.setdefault(name[:start] + TURBINE_MARK + name[end:], [])
            ids.append(name[start:end])
    # The longest id comes first, so that of two patterns that fit equally it is the one found.
    ranked = sorted(templates.items(), key=lambda pair: (-len(pair[1]), len(pair[0])))
    return {template: ids for template, ids in ranked if len(set(ids)) == len(ids) > 1}


def _id_spans(name: str) -> list[tuple[int, int]]:
    """Return each run of up to three words that ends in one with a digit."""
    pieces = list(re.finditer(r"[^\W_]+", split_unit(name)[0]))[:12]
    return [
        (first.start(), last.end())
        for at, last in enumerate(pieces)
        if re.search(r"\d", last[0]) and not _HEIGHT.search(last[0])
        for first in pieces[max(at - 2, 0) : at + 1]
        if not re.search(r"(?i)sensor|blade|phase|fase|^avg", name[first.start() : last.end()])
    ]


@dataclass(frozen=True)
class MastColumn:
    """A column of a mast, a lidar or a weather table."""

    signal: str
    height_m: float | None
    statistic: str
    sensor_key: str
    """What a sensor's mean and its standard deviation have in common."""


def mast_column(name: str) -> MastColumn | None:
    """Return what a column such as `Spd80mN` or `u_100` measures, and at what height."""
    bare = split_unit(name)[0]
    height = _HEIGHT.search(bare) or _BARE_HEIGHT.search(bare)
    rest = bare if not height else f"{bare[: height.start(1)]} {bare[height.end() :]}"
    words, (_, statistic) = words_of(rest), _core(rest)
    if {"turbulence", "ti", "dew", "dewpoint", "batt", "logger", "vertical", "msl"} & {*words}:
        return None
    for signal, pattern in _MAST_SIGNALS.items():
        if any(re.search(pattern, word) for word in words):
            metres = float(height[1].replace(",", ".")) if height else None
            return MastColumn(signal, metres, statistic, _core(bare)[0])
    return None
