"""What the words in a column's heading mean, in the languages that operators publish in."""

import re
from collections.abc import Mapping, Sequence
from functools import lru_cache

from fleetsweep.inputs.tables.glossary import in_english
from fleetsweep.inputs.tables.values import unaccented

# Lower case and without accents. A word may have several meanings.
_VOCABULARY = {
    "start": """start started starting starts begin began beginning from origin orig source src
        departure depart departed dep checkout pickup pu unlock unlocked rent rented out
        inicio inicial origen retiro salida desde desanclaje debut origine emprunt sortie prise
        beginn anfang von abfahrt ausleihe ausleih ausleihen abhol abholung miet entleih
        origem retirada partida saida fra fran avgang avreise afgang alku lahto aloitus
        inizio partenza prelievo vertrek wynajmu wypozyczenia unplug""",
    "end": """end ended ending ends stop stopped finish finished to until till destination dest dst
        arrival arrive arrived arr return returned checkin dropoff drop do lock locked
        completed fin final destino arribo llegada hasta devolucion anclaje arrivee retour
        restitution ende bis nach ziel ankunft ruckgabe rueckgabe abgabe fim chegada devolucao
        termino slutt slut til ankomst stopp retur loppu paluu palautus lopetus fine arrivo
        destinazione riconsegna eind einde aankomst zwrotu plug""",
    "rental": "rental hire loan",
    "time": """time timestamp datetime ts at hour hora horario heure horodatage zeit uhrzeit
        zeitpunkt zeitstempel tid tidspunkt tidpunkt klokkeslett kl aika kello ora tijd epoch""",
    "date": "date day dt fecha dia jour datum tag data dato dag paiva pvm paivamaara",
    "duration": """duration dur elapsed duracion tiempo duree temps dauer fahrzeit fahrtzeit duracao
        tempo varighet varaktighet varighed kesto durata duur trwania""",
    "lat": """lat latitude latitud latitudine breite breitengrad breddegrad bredde leveysaste
        breedtegraad szerokosc""",
    "lon": """lon lng long longitude longitud longitudine lange laenge langengrad laengengrad
        lengdegrad lengde laengdegrad pituusaste lengtegraad dlugosc""",
    "x": "x",
    "y": "y",
    "station": """station stations stn kiosk dock hub terminal place zone estacion cicloestacion
        emplacement borne standort ort haltestelle estacao stasjon stativ asema aseman stazione
        stacja stacji sno sna""",
    "location": """location loc position point geo geom geometry geolocation coordinates coords
        centroid gps wgs coordonnees ubicacion coordenadas koordinaten""",
    "id": """id ids uuid uid number num no nr code key pk ref numero codigo clave identificador
        identifiant nummer kennung tunnus numer codice plate vin sno""",
    "name": "name names nombre nom libelle bezeichnung nome navn namn nimi naam nazwa title sna",
    "address": "address description direccion adresse endereco osoite adress",
    "vehicle": """vehicle vehicles bike bikes bicycle cycle scooter car moped device rideable asset
        bici bicicleta vehiculo patinete velo vehicule trottinette fahrzeug fahrrad rad roller
        veiculo sykkel cykel kjoretoy fordon pyora pyoran ajoneuvo veicolo fiets roweru""",
    "type": """type types model kind category class form factor mode tipo modelo modele typ art
        modell tyyppi""",
    "trip": """trip trips ride journey booking reservation order viaje recorrido trajet course
        fahrt fahrten buchung viagem corrida tur resa matka viaggio rit travel""",
    "operator": """operator provider vendor company brand operador proveedor empresa operateur
        anbieter betreiber operadora operatore""",
    "rider": """user rider member customer client subscriber passholder gender birth age zip usuario
        genero edad utilisateur abonne nutzer kunde kunden bruker home plan membership""",
    "capacity": """capacity docks racks slots stands spaces dpcapacity capacidad anclajes capacite
        kapazitat kapazitaet stellplatze capacidade vagas kapasitet kapacitet kapasiteet
        kapasiteetti capacita bornettes""",
    "count": """count counts total available openings sessions quantity qty qnty cnt tot nb anzahl
        cantidad antall n""",
    "milliseconds": "ms millis milliseconds msec",
    "seconds": "s sec secs second seconds seg segundos secondes sek sekunden sekunder sekuntia",
    "minutes": "min mins minute minutes minutos minuten minutter minuter minuuttia minuti",
    "hours": "h hrs hours horas heures stunden timer",
    "utc": "utc gmt",
    # With one of these, a heading such as `start_battery` is about neither a time nor a place.
    "other": """is battery charge fuel range odometer distance km meters census tract community ward
        council district area city county state region week weekday month year adjusted cost fee
        price accuracy altitude speed heading publication modified slot arrondissement""",
    "": "de da del du des la le of the local ciclo details",
}
_MEANINGS: dict[str, set[str]] = {}
for _meaning, _words in _VOCABULARY.items():
    for _word in _words.split():
        _MEANINGS.setdefault(_word, set()).add(_meaning)
_SHORT_PARTS = ("id", "to", "at", "nr", "no", "ms", "s")
_TWO_WORDS = re.compile(r"\b(check|pick|drop) (in|out|up|off)\b")


def words(heading: str) -> list[str]:
    """Split a heading into lower-case words without accents, also where it is in camel case."""
    text = unaccented(in_english(heading))
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", text)
    found = re.findall(r"[a-z]+|[0-9]+|[^\W\da-z_]{2,}", spaced.lower().replace("#", " number "))
    return _TWO_WORDS.sub(r"\1\2", " ".join(found)).split()


@lru_cache(maxsize=10_000)
def meanings(heading: str) -> frozenset[str]:
    """Return the vocabulary's keys for a heading's words, and `unknown` for any other word."""
    listed = words(heading[:200])
    found: set[str] = set()
    for position, word in enumerate(listed):
        if word == "do" and 0 < position < len(listed) - 1:
            continue  # Portuguese "of the", and not a drop-off
        for part in () if word.isdigit() else _parts(word):
            found |= _MEANINGS.get(part, {"unknown"})
    return frozenset(found - {""})


def same_heading(one: str, other: str) -> bool:
    """Return whether two headings differ only in letter case, spacing and punctuation."""
    return one.strip().casefold() == other.strip().casefold() or (
        one.isascii() and other.isascii() and "".join(words(one)) == "".join(words(other)) != ""
    )


def named_columns(headings: Sequence[str], wanted: Mapping[str, str]) -> dict[str, str]:
    """Return, for each role in `wanted`, the heading that its name stands for, if there is one."""
    return {
        role: heading
        for role, name in wanted.items()
        for heading in sorted(headings, key=lambda heading: heading == name)
        if same_heading(heading, name)
    }


def _parts(word: str) -> list[str]:
    """Split a compound such as `starttime` or `Rückgabestation` into known words."""
    splits: list[list[str] | None] = [[]]
    for end in range(1, len(word) + 1):
        options = [
            [*before, part]
            for start, before in enumerate(splits)
            if before is not None and _is_part(part := word[start:end], word)
        ]
        splits.append(min(options, key=len, default=None))
    if whole := splits[-1]:
        # An s within a compound only joins its halves.
        return [part for part in whole if part != "s" or len(whole) == 1]
    long_words = [known for known in _MEANINGS if len(known) >= 5]
    edges = [known for known in long_words if word.startswith(known) or word.endswith(known)]
    return [*edges, "?"]


def _is_part(part: str, word: str) -> bool:
    return part in _MEANINGS and (part == word or len(part) > 2 or part in _SHORT_PARTS)
