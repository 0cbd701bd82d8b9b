import pytest
from pydantic import ValidationError

from windledger.quality.status import status_meaning
from windledger.schemas.config.monitoring import StatusMeanings

TEXTS = {
    "normal": "OK; 3; No error; In service; Default mode; Stop: wind too low; Stop, no wind; "
    "Ice detection OK; no ice; NoIce; Ice: false; Ice not detected; Ice free; Ice sensor fault; "
    "No ice or fault; not curtailed; Curtailment ended; Power limit = 0; Noise mode off; "
    "No active power limitation; End of curtailment; Stop reset; Fault cleared; Error-free; "
    "Kein Eisansatz; Eiserkennung i.O.; Störung behoben; nicht abgeregelt; En service; "
    "Pas de défaut; Fin de bridage; Sin error; Sem falha; Nessun guasto; Geen storing; "
    "Curtailment desactivado; Reset of icing st. cd. possible; Restart after fault; "
    "Returned to service; Error code: 0; Zero faults; Running - maintenance due; "
    "Ice detection active; Ice warning; Stop - reset; Curtailment - off; Power limit 100%; "
    "Power limitation: 100.0 %; Not running, low wind",
    "stopped": "FAULT; Manual_Stop; Service; Not in service; Out of service; Not available; "
    "Fault: no grid; Feeding fault : No zero crossing; Fault not reset; Stop, reset required; "
    "Stop: power off; Fault over speed; "
    "Fault, no ice; Error: not OK; Hors service; Störung; Arrêt; Fuera de servicio; "
    "Error: no wind signal; Wind vane fault, high deviation; Stopped, warning active; "
    "Gearbox noise fault; Maintenance due to leak; Not running",
    "curtailed": "Curtailed by grid operator; Curtailed, no fault; Noise mode; Bridage acoustique; "
    "No fault - curtailed; Derated (temperature warning); Power limit 60%; Curtailed 100%",
    "icing": "Ice stop; Ice detected; IceDetected; Icing, no fault; Eisansatz erkannt; "
    "Arrêt givre; Not ice free; Stop, ice, low wind",
}


@pytest.mark.parametrize("meaning", TEXTS)
def test_an_unlisted_status_is_read_by_its_words_and_never_as_its_opposite(meaning):
    found = {text: status_meaning(text, StatusMeanings()) for text in TEXTS[meaning].split("; ")}
    assert {text: read for text, read in found.items() if read != meaning} == {}


def test_listing_the_normal_values_makes_every_other_a_stop():
    meanings = StatusMeanings(normal=["1", "run*"], curtailed=["Run limited"])
    found = [status_meaning(value, meanings) for value in ("1.0", "RUNNING", "run limited", "10")]
    assert found == ["normal", "normal", "curtailed", "stopped"]


def test_a_pattern_passes_over_its_denial_unless_it_spells_it_out():
    meanings = StatusMeanings(normal=["Run"], icing=["*ice*"], curtailed=["No limit*", "Limit off"])
    texts = ("Ice on blades", "Ice detection OK", "No limit released", "Limit off")
    found = [status_meaning(text, meanings) for text in texts]
    assert found == ["icing", "normal", "curtailed", "curtailed"]


def test_a_value_cannot_have_two_meanings():
    with pytest.raises(ValidationError, match="'ok' is under normal and stopped"):
        StatusMeanings(normal=["OK"], stopped=["ok"])
