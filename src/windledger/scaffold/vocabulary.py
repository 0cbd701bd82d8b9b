"""Recognize columns by the names that vendors and IEC 61400-25 give them, in seven languages."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import takewhile

from windledger.readers.table.names import split_unit, unaccented, unnumbered
from windledger.schemas.config.sources import TURBINE_MARK

_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+|[\u4e00-\u9fff]+")
_TEN_MINUTES = re.compile(r"(?<!\d)10[ _-]?(min(ute|uto)?s?|m(?=[ _-]?(avg|av\b)))", re.IGNORECASE)
_UNIT = re.compile(
    r"(?i)(?<=[\W_])([km]wh?|m[/_]s|mps|km/?h|knots|mph|deg[cf]|°[cf]|hpa)(?![a-z])"
    r"|(?-i:(?<=[a-z])[kM]Wh?$)"
)
# Chinese has no spaces, so its terms are put into English, the longest first.
_CHINESE = {
    term: f" {english.replace('_', ' ')} "
    for term, english in re.findall(
        r"(\S+)=(\S*)",
        "有功=active 无功=reactive 功率=power 实际= 理论=theoretical 风速=wind_speed "
        "风向=wind_direction 环境=ambient 室外=outdoor 舱外=outdoor 温度=temperature "
        "气压=air_pressure 湿度=humidity 桨距角=pitch 桨叶角度=pitch 变桨角度=pitch 机舱=nacelle "
        "位置=position 偏航=yaw 角度=angle 叶轮=rotor 风轮=rotor 转速=speed 状态=status "
        "设定=setpoint 发电量=energy 累计=total 总=total 平均=mean 最大=max 最小=min 标准差=std "
        "值= 时间=time 时刻=time 日期=date 风机=turbine 机组=turbine 编号=id 名称=name 开始=start "
        "结束=end 故障=fault 报警=alarm 代码=code 描述=description 质量=quality 数值=value "
        "测点=tag 电网=grid 网侧=grid 发电机=generator 瞬时= 机组号=turbine_id 风机号=turbine_id",
    )
}
_CHINESE_TERM = re.compile("|".join(sorted(_CHINESE, key=len, reverse=True)))
# Each of these matches a whole word of a name.
_FILLER = re.compile(
    "avg|ave|av|average|mean|val|value|media|medio|med|de|do|da|of|the|turbine|wtg|wec|wtc|wt|"
    "aerogerador|scada|mag|f|kw|mw|kwh|mwh|ms|deg|hpa|rpm|inst|ava|pv|del|della|di|du|la|le|l|d|"
    "der|promedio|mittel|mittelwert|mittlere|moy|moyen|moyenne|aerogenerador|aerogeneratore|eolienne|"
    "wea"
)
_STD = re.compile(
    "std|sd|stdev|stddev|dev|deviation|standard|sigma|desvio|padrao|dp|desviacion|"
    "estandar|tipica|stdabw|standardabweichung|ecart|deviazione"
)
_EXTREME = re.compile(
    "min|max|minimum|maximum|minima|maxima|minimo|maximo|gust|rajada|racha|"
    "maximale?|minimale?|massim[ao]|maximalwert|minimalwert|rafale|raffica|boe"
)
_RUN_ON = re.compile(r"(.+?)(?:(avg|mean|mag|magf|val)|(std|stddev|sd)|(min|max))")

# Each signal's names, the surest first, without spaces or the words above.
_SIGNALS = {
    "power": "activepower realpower power outputpower poweroutput actpower activepwr pwr p "
    "pow generatoractivepower "
    "grdprodpwr gridpower gridproductionpower wturw wturtotw wtotw potenciaativa potenciaactiva "
    "potativa potencia pot lvactivepower patv leistung wirkleistung puissance puissanceactive "
    "potenzaattiva potenza potenciagenerada elektrischeleistung generatedpower powergenerated "
    "electricalpower totalactivepower activepowertotal gridactivepower wgdcw wtrfw wgenw wcnvw "
    "energy activeenergy energyexport production energia energiaativa energiagerada geracao "
    "energie ertrag produccion produzione",
    "energy_counter": "energycounter totalenergy energytotal cumulativeenergy totalproduction "
    "energyexportcounter totalactiveenergy wturtotwh totwh wtursupwh zahlerstand energiezahler "
    "contadorenergia energiaacumulada compteurenergie contatoreenergia",
    "wind_speed": "windspeed nacellewindspeed ambwindspeed ambientwindspeed acwindsp ws wspd "
    "windspd wmethorwdspd wnacwdspd horwdspd wdspd velocidadevento velvento velocidade vento "
    "velocidadviento velviento viento windgeschwindigkeit windgeschw vitessevent vent "
    "velocitavento wnachorwdspd wmetwdspd wnacwindspd windvelocity wind speed v",
    "wind_direction": "winddirection absolutewinddirection winddirectionabs ambwinddirabs winddir "
    "ambientwinddirabsolute "
    "wa wd wdir wmethorwddir wnacwddir horwddir wddir direcaovento dirvento direcao windrichtung "
    "direccionviento dirviento directionvent direzionevento wmetwddir direction",
    "temperature": "ambienttemperature ambienttemp ambtemp outdoortemperature outdoortemp "
    "outsidetemperature outsidetemp externaltemperature airtemperature airtemp ambietmp ot etmp "
    "nacelleambienttemperature wmetenvtmp wnacextmp envtmp temperaturaambiente tempambiente "
    "temperaturaexterna temperaturaar aussentemperatur umgebungstemperatur temperaturaexterior "
    "temperatureexterieure temperatureambiante temperaturaesterna wnacenvtmp "
    "temperatur temperature temperatura temp",
    "pressure": "airpressure ambientpressure barometricpressure atmosphericpressure wmetenvpres "
    "envpres pressaoatmosferica pressaoar luftdruck presionatmosferica presion "
    "pressionatmospherique pression pressioneatmosferica pressione pressure pressao baro",
    "humidity": "relativehumidity humidity rh wmetenvhum envhum umidaderelativa humidaderelativa "
    "umidade humidade humedadrelativa humedad luftfeuchte luftfeuchtigkeit humiditerelative "
    "humidite umiditarelativa umidita",
    "pitch": "pitchangle bladepitchangle bladepitch pitch bldspitchangle bladeangle ba pitcposa "
    "wrotblpthangval wrotblpthang blpthang wrotptangvalbl1 bladeanglepitchpositiona pitchangle1 "
    "pitchanglea bladeanglea pab1 angulopitch angulopasso angulopas angulopa angulopaso "
    "angulopala pitchwinkel blattwinkel anglecalage anglepale anglepitch angolopasso angolopitch",
    "nacelle_direction": "nacelledirection nacelleposition nacelleangle nacdirection nacelpos "
    "yawangle yawposition yaw ya ndir wnacdir wyawyawang direcaonacele posicaonacele "
    "posiciongondola orientaciongondola gondelposition gondelrichtung positionnacelle "
    "orientationnacelle posizionenavicella",
    "rotor_speed": "rotorspeed rotor rtr rs mains mainsrpm rotorrotation wrotrotspd rotspd "
    "velocidaderotor rotacaorotor rotordrehzahl velocidadrotor vitesserotor velocitarotore",
    "power_setpoint": "powersetpoint activepowersetpoint powerlimit activepowerlimit setpoint "
    "powerreference wturdmdw wturdmdwspt wturwspt limitepotencia setpointpotencia "
    "referenciapotencia consignapotencia leistungssollwert consignepuissance setpointpotenza",
    "status": "status operatingstatus operatingstate state statuscode wturturst turst estado "
    "estadooperacional situacao betriebszustand zustand etat statut stato",
}
_SPELLINGS = frozenset(" ".join(_SIGNALS.values()).split())
# What a longer name must hold, and must not, to be proposed for a signal that has no sure name.
_LIKELY = {
    "power": (
        r"power|poten[cz]|pwr|leistung|puissance",
        r"react|reat|appar|aparen|fa[c]?tor|set|limit|ref|possi|potential|avail|dispon|theor|"
        r"teori|curve|expect|rated|nominal|los[st]|default|budget|cos|phase|fase|l[123]$|temp|"
        r"blind|schein|soll|consign|qual|psble",
    ),
    "wind_speed": (
        r"windspe?e?d|vel(ocidade)?vento|windgeschw|vel.*vi?ento|vitesse.*vent|wdspd",
        r"long|estim|densit|adjust|dir|qual",
    ),
    "wind_direction": (r"winddir|dir(ecao)?vento", r"rel|vane|error"),
    "temperature": (r"(ambient|outdoor|outside|extern).*temp|temp.*(ambient|extern)", r"convert"),
}
_ROLES = {
    "turbine": "turbineid turbinename windturbinename windturbine turbine wtg wtgid wtgname wec "
    "turbinenum turbinenumber turbineno turbid aerogerador idaerogerador turbina maquina asset "
    "assetid assetname unit unitid stationid stationname device deviceid systemname "
    "stationnr unittitle unitname aerogenerador aerogeneratore eolienne anlage anlagennummer "
    "wea weanr",
    "start": "timestampstart starttime start timeon startdate begin from detected inicio "
    "datainicio datahorainicio horainicio timedetected detectedtime activated raised "
    "fechainicio beginn startzeit debut datedebut inizio datainizio",
    "end": "timestampend endtime end timeoff enddate stop stoptime until to reset fim datafim "
    "datahorafim horafim timereset resettime cleared fin fechafin ende endzeit datefin fine "
    "datafine",
    "duration": "duration duracao duracion dauer duree durata",
    "code": "fullstatus code eventcode alarmcode statuscode errorcode faultcode alarmid eventid "
    "codigo codigoalarme mainstatus fehlercode codice",
    "message": "message statustext description alarmtext eventtext text alarm event descricao "
    "mensagem evento remark remarks alarmdescription alarmname faultdescription descripcion "
    "mensaje alarma meldung beschreibung libelle alarme descrizione messaggio allarme",
    "label": "stopcat category status type eventtype severity categoria tipo",
    "iec_category": "ieccategory iec iecclass iec6140026category iecstate categoriaiec",
    "component": "component subsystem assembly componente komponente composant",
    "limit": "limit powerlimit setpoint limitkw limitmw limite limitepotencia",
    "issued_at": "issuedat issued issuetime runtime run inittime init referencetime reftime "
    "basetime emissao rodada refdatetime referencedatetime issuedatetime issuedate initdatetime "
    "rundatetime rundate modelrun forecastreferencetime forecastorigin",
    "valid_at": "validat validdatetime validdate targetdatetime forecastdatetime "
    "validtime valid targettime forecasttime validade",
    "lead_hours": "leadhours lead leadtime horizon step",
    "point": "point pointid location locationid gridpoint ponto",
    "tag": "tag tagname tagid signal signalname variable variablename pointname item itemid "
    "channel parameter measurement name",
    "value": "value val tagvalue avg average mean valor wert valeur valore",
    "quality": "quality qualitycode dataquality opcquality qualidade calidad qualitat qualite "
    "qualita",
}
_MAST_SIGNALS = {
    "wind_direction": r"dir|vane|^wd$|^wd(?!spd)|richtung",
    "wind_speed": r"spd|speed|ws|anem|vel|geschw|vitesse|^v$|^ff$",
    "temperature": r"te?mp|^t$|^ta$",
    "humidity": r"^rh|hum|umid|^ur$",
    "pressure": r"pres|baro|^b?p$|^sp$",
}
_HEIGHT = re.compile(r"(?<![\d.,])(\d{1,3}(?:[.,]\d+)?) ?m(?![a-z/])")
_BARE_HEIGHT = re.compile(r"^[A-Za-z_ ]*?[a-z_ A-Z:@](?<![Cc]h)([1-9]\d\d?)(?![\d.,])")
_LEVEL = re.compile(r"(?<=[./\\|:])(?=[^\s./\\|:])")  # between the levels of a historian's tag
# A word, or an id that runs on into the signal's name, as in WTG01WTURW.
_PIECE = re.compile(r"[A-Za-z]+\d+(?=[A-Z][A-Za-z]{3})|[^\W_]+")
_NO_TURBINE = re.compile(
    r"(?i)(?<![a-z])(met|mast|lidar|total|sum|meter|sensor|phase|blade)(?![a-z])"
)


@dataclass(frozen=True)
class ColumnMatch:
    """The column that holds a signal. It is not sure if its name only resembles a known one."""

    column: str
    is_sure: bool = True
    doubt: str = ""
    """What the values say against the name."""


def words_of(name: str) -> list[str]:
    """Return the words and numbers in a column's name, without its unit."""
    bare = unaccented(split_unit(unnumbered(name))[0]).replace("ß", "ss")
    bare = _CHINESE_TERM.sub(lambda found: _CHINESE[found[0]], bare)
    bare = _TEN_MINUTES.sub(" ", _UNIT.sub(" ", bare))
    return [word.casefold() for word in _WORD.findall(bare)]


def _core(name: str) -> tuple[str, str]:
    """Return a name without filler words, and its statistic: `mean`, `std` or `extreme`."""
    words = words_of(name)
    is_std = any(map(_STD.fullmatch, words))
    kinds = (_FILLER, _STD, _EXTREME)
    rest = [word for word in words if not any(kind.fullmatch(word) for kind in kinds)]
    core = "".join(rest).removesuffix("type" * ("ecart" in words))
    if any(map(_EXTREME.fullmatch, words)):
        return core, "extreme"
    # Names in one case, such as WTURWAVG, run on into their statistic.
    if core not in _SPELLINGS and (on := _RUN_ON.fullmatch(core)) and on[1] in _SPELLINGS:
        return on[1], "mean" if on[2] else "std" if on[3] else "extreme"
    return core, "std" if is_std else "mean"


def may_hold(signal: str, name: str) -> bool:
    """Tell whether a name leaves it open that a column is mean power, or mean wind speed."""
    core, statistic = _core(name)
    return statistic == "mean" and not re.search(_LIKELY[signal][1], core)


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


def find_tag_templates(names: Sequence[str]) -> tuple[dict[str, ColumnMatch], list[str]]:
    """Return each signal's pattern and the turbines, of tags such as `Site.Line1.T4.AVG.Power`.

    A tag's last levels name the signal. Those that all turbines share are no part of their ids.
    """
    heads: dict[tuple[str, str], list[list[str]]] = {}
    for name in names:
        levels = _LEVEL.split(name)
        starts = range(max(len(levels) - 5, 1), len(levels))
        start = next((at for at in starts if _core("".join(levels[at:]))[0] in _SPELLINGS), None)
        if start is None:
            continue
        numbered = [at + 1 for at in range(start) if re.search(r"\d", levels[at])]
        end = numbered[-1] if numbered else start
        if not _NO_TURBINE.search(levels[end - 1]):
            tail = levels[end - 1][-1] + "".join(levels[end:])
            heads.setdefault(("".join(levels[start:]), tail), []).append(levels[:end])
    ranked = sorted(heads, key=lambda key: (len(heads[key]), -len(key[1])))
    keys = {phrase: (phrase, tail) for phrase, tail in ranked}  # of each phrase, the commonest
    found = {s: keys[match.column] for s, match in find_signals(keys).items() if match.is_sure}
    if not found:
        return {}, []
    own = heads[found.get("power") or found.get("wind_speed") or next(iter(found.values()))]
    columns = zip(*(levels[:-1] for levels in own), strict=False)
    shared = "".join(same[0] for same in takewhile(lambda level: len(set(level)) == 1, columns))
    ids = ["".join(levels)[len(shared) : -1] for levels in own]
    is_sure = all(re.search(r"\d", turbine) for turbine in ids)
    patterns = {
        signal: ColumnMatch(shared + TURBINE_MARK + tail, is_sure)
        for signal, (_, tail) in found.items()
        if any(shared + turbine + tail in names for turbine in ids)
    }
    return patterns, ids


def _id_spans(name: str) -> list[tuple[int, int]]:
    """Return each run of up to three words that ends in one with a digit."""
    pieces = list(_PIECE.finditer(split_unit(name)[0]))[:12]
    return [
        (first.start(), last.end())
        for at, last in enumerate(pieces)
        if re.search(r"\d", last[0]) and not _HEIGHT.search(last[0])
        if not _NO_TURBINE.search(last[0])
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
    bare = split_unit(unnumbered(name))[0]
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
