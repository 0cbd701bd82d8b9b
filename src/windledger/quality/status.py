"""What a status text says, by its words: keyword matching with negation scopes.

A word counts only where the text does not deny it, before it ("no ice", "kein Stopp") or after it
("Ice detection OK", "Stop reset"). The words are English, German, French, Spanish, Portuguese,
Italian, Dutch and Scandinavian, in lower case and without accents.
"""

import re
import unicodedata
from collections.abc import Callable

from windledger.schemas.config.monitoring import StatusMeanings

_ICE = (
    r"ice|iced|icing|deicing|eis(ansatz|erkennung|abschaltung|stopp?)?\w{0,2}|vereis\w+|givr\w+"
    r"|glace|hielo|gelo|ghiaccio|ijs(detectie|vorming)?|ising|isbildning"
)
_CURTAILED = (
    r"curtail\w*|derat\w*|(power|output) (limit\w*|reduc\w*)|reduced (power|output)|noise|bats?"
    r"|shadow|sector management|abregel\w+|abgeregelt|\w*drossel\w+|leistungs(reduz|begrenz)\w+"
    r"|schall\w*|schatten\w*|fledermaus\w*|bridage|bridee?|limitacion|limitacao|limitazione"
)
_STOPPED = (
    r"stop|stopp|stopped|fault|faults|faulted|error|errors|failure|maintenance|service|repair"
    r"|emergency|shutdown|tripped|outage|offline|unavailable|gestoppt|storung|fehler|wartung|arret"
    r"|arretee?|defaut|panne|parada|parado|averia|fallo|falha|mantenimiento|manutencao|guasto"
    r"|fermo|manutenzione|storing|onderhoud|fejl"
)
_NOT = (
    r"no|not|non|zero|without|never|kein\w{0,2}|nicht|ohne|pas|sans|aucune?|sin|ningun[ao]?|sem|nao"
    r"|nenhuma?|senza|nessun[ao]?|geen|niet|zonder|ingen|ikke|inte|ej|uden|utan"
)
_ENDED_BEFORE = (
    r"end of|free (of|from)|reset|clear(ed)?|(re)?start(ed|ing)? after|ende|fin|fim|fine|einde"
    r"|libre|livre|anti"
)
_ENDED_AFTER = (
    r"ok|okay|off|reset|clear|cleared|ended|end|over|finished|completed?|done|lifted|released"
    r"|removed|resolved|cancell?ed|inactive|deactivated|disabled|false|none|absent|normal|gone"
    r"|aus|ende|beendet|aufgehoben|behoben|quittiert|zuruckgesetzt|inaktiv|deaktiviert|i o"
    r"|in ordnung|terminee?|acquittee?|inactif|levee?|(des|dis)a[ct]?tiv\w+|ina[ct]?tiv[oa]"
    r"|finali[zs]ad[oa]|terminad[oa]|terminat[oa]|rearmad[oa]|resuelt[oa]|assente|ausente|uit"
    r"|opgeheven|beeindigd|voorbij|slut|afsluttet"
)
_PRESENT = (
    r"detected|present|active|found|required|erkannt|aktiv|vorhanden|detectee?|actif|detec?tad[oa]"
    r"|ac?tiv[oa]|rilevato|attiv[oa]|actief"
)
# Words that may stand between a word and its denial without being what is denied.
_LINK = (
    r"de|d|du|des|der|di|del|da|do|van|la|le|the|of|a|any|is|was|has|been|being|longer|more|hay|en"
    r"|in|under|active|blade|rotor|turbine|grid|power|manual|emergency|external|detect\w*|sensors?"
    r"|system|status|state|code|signal|mode|alarm|warning|check|monitoring|operation|reduction|reduced"
    r"|limit\w*|request|order|command|protection|stop|risk"
)
_CLAUSE_END = r"(?= ([,:]|\d|(by|at|after|and|durch|par|por)\b)|$)"  # not "stop, reset required"
# What a detector says of itself, and not of ice.
_DETECTOR = (
    r"\b(ice|icing) (detect(ion|or)|sensor|protection)( system)? "
    r"(enabled|active|armed|ready|test|on|running|fault|error|failure|not ok)\b"
)
_WIND = r"(wind|vent|viento|vento)\b(?!( speed)? (sensor|vane|signal|measurement|data|turbine))"
_CALM_OR_STORM = (
    rf"({_NOT}|low|lack of|high|waiting for|manque de|falta de|poco) {_WIND}"
    rf"|{_WIND}.*\b(low|high)|calm|windmangel|flaute"
)
_MEANINGS = {"icing": _ICE, "normal": _CALM_OR_STORM, "curtailed": _CURTAILED, "stopped": _STOPPED}
# A notice names trouble that has not touched the output, unless it also says that it has.
_NOTICE = r"\b(warning|warnung|(service|maintenance) (is )?(due(?! to)|overdue))\b"
_ACTED = r"\b(stopp?|stopped|shutdown|tripped|unavailable|gestoppt|curtailed|derated)\b(?! warn)"
_NOISY_PART = r"\bnoise(?= (sensor|fault|error|failure)\b)"  # and not a noise mode
_FULL_LIMIT = r"((?:limit|begrenz)\w*)[\s:=(]*(?:to |at )?100(?:[.,]0+)? ?%"  # which limits nothing
_IN_SERVICE = (
    r"(in|en|em|(back|return\w*) (in)?to) "
    r"(service|servicio|servico|servizio|operation|betrieb|bedrijf)"
)
_OUT_OF_SERVICE = (
    rf"\b(({_NOT}) ({_IN_SERVICE}|running|operating|available|verfugbar|disponi[bv](le|el))"
    r"|(fuera de|fora de|fuori) servi\w+|ausser betrieb|buiten bedrijf)\b"
)


def status_meaning(value: str, meanings: StatusMeanings) -> str:
    """Read a status as normal, stopped, curtailed or icing. An exact entry beats a pattern."""
    text = _canonical(value)
    listed = [(_canonical(entry), meaning) for meaning, entries in meanings for entry in entries]
    denied = False
    for entry, meaning in sorted(listed, key=lambda pair: "*" in pair[0]):
        if wildcard(entry)(text):
            if meaning == "normal" or not denies(value, entry):
                return meaning
            denied = True
    if meanings.normal:
        return "stopped" if text and not (denied or all_clear(value)) else "normal"
    return _meaning_of(_words(value))


def wildcard(entry: str) -> Callable[[str], object]:
    """Return a test of whole texts against an entry, in which `*` stands for anything."""
    return re.compile(".*".join(map(re.escape, entry.split("*")))).fullmatch


def denies(text: str, entry: str) -> bool:
    """Tell whether a text that a pattern matches says the opposite: `*ice*` and "No ice".

    An exact entry, a pattern of numbers, or one that spells out the denial means what it says.
    """
    pieces = [_words(piece) for piece in entry.split("*") if any(map(str.isalpha, piece))]
    if "*" not in entry or not pieces or _denial(r"\w+").search(" ".join(pieces)):
        return False
    subjects = [rf"\w*{re.escape(piece)}\w*" for piece in pieces]
    words = _words(text)
    return any(
        re.search(subject, words) and not re.search(subject, _affirmed(words, subject))
        for subject in subjects
    )


def all_clear(text: str) -> bool:
    """Tell whether a text names a stop, a curtailment or ice only to deny it."""
    words, subject = _words(text), f"{_ICE}|{_CURTAILED}|{_STOPPED}"
    return bool(_denial(subject).search(words)) and _meaning_of(words) == "normal"


def _meaning_of(words: str) -> str:
    """The first meaning that holds wins: "ice stop" is icing, and "stop, no wind" is normal."""
    if re.search(_OUT_OF_SERVICE, words):
        words += " , unavailable"
    words = _affirmed(words, f"{_ICE}|{_CURTAILED}|{_STOPPED}")
    words = re.sub(rf"\b{_IN_SERVICE}\b(?! mode)|{_NOISY_PART}", ",", words)
    if re.search(_NOTICE, words) and not re.search(_ACTED, words):
        return "normal"
    found = (name for name, known in _MEANINGS.items() if re.search(rf"\b({known})\b", words))
    return next(found, "normal")


def _affirmed(words: str, subject: str) -> str:
    """Return the words without the mentions of a subject that they deny."""
    return _denial(subject).sub(",", re.sub(_DETECTOR, ",", words))


def _denial(subject: str) -> re.Pattern[str]:
    mention = rf"({subject})( ({subject}|{_LINK})){{0,3}}"
    before = rf"(?<!\bnot )({_NOT}|{_ENDED_BEFORE})( ({_LINK})){{0,3}} {mention}"
    before += rf"( (or|nor) {mention})?(?! free\b)"
    denied = rf"({_ENDED_AFTER}|({_NOT})( longer)? ({_PRESENT})){_CLAUSE_END}"
    after = rf"(?<!\bnot ){mention}( :)? (free|frei)"
    after += rf"|{mention}( :)? ({denied}|({_NOT}|nein|0)(?= ,|$))"
    return re.compile(rf"\b({before}|{after})\b")


def _words(text: str) -> str:
    """Return lower-case words without accents, with commas and colons as words of their own."""
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).casefold()
    text = re.sub(_FULL_LIMIT, r"\1 off", text)
    text = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    text = re.sub(r"\s[-\u2013]\s", ":", text)
    return " ".join(re.findall(r"[^\W_]+|[,:]", re.sub(r"[;|/(]", ",", text)))


def _canonical(value: str) -> str:
    return re.sub(r"^(-?\d+)\.0*$", r"\1", value.strip().casefold())
