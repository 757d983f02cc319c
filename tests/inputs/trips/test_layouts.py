"""The same rides in many layouts. Headings follow operators' exports; the rows are invented."""

import json

import openpyxl
import pandas as pd
import pytest

from fleetsweep import InputError
from tests.scenarios.rides import (
    PLAIN,
    RIDES,
    STOPS,
    as_csv,
    assert_is,
    read,
    rows_of,
    station_file,
)

LAYOUTS = {
    "urban sharing": "started_at={s}.000000+02:00|ended_at={e}+02:00|duration={sec}"
    "|start_station_id={a.id}|start_station_description=by the park|start_station_name={a.name}"
    "|start_station_latitude={a.lat}|start_station_longitude={a.lon}"
    "|end_station_latitude={b.lat}|end_station_longitude={b.lon}",
    "lyft old": "tripduration={sec}|starttime={s:%m/%d/%Y %H:%M:%S}|stoptime={e:%m/%d/%Y %H:%M:%S}"
    "|start station latitude={a.lat}|start station longitude={a.lon}|end station latitude={b.lat}"
    "|end station longitude={b.lon}|bikeid={bike}|usertype=Subscriber|birth year=1980|gender=1",
    "lyft new": "ride_id=F{n}|rideable_type=classic_bike|" + PLAIN + "|member_casual=member",
    "divvy 2018": "01 - Rental Details Rental ID={n}|01 - Rental Details Local Start Time={s}"
    "|01 - Rental Details Local End Time={e}|01 - Rental Details Bike ID={bike}"
    "|03 - Rental Start Station ID={a.id}|02 - Rental End Station ID={b.id}",
    "bcycle": "TripId={n}|UserId=4{n}|Bike={bike}|BikeType=Standard|CheckoutKioskName={a.name}"
    "|ReturnKioskName={b.name}|DurationMins={min}|CheckoutDateLocal={s:%Y-%m-%d}"
    "|ReturnDateLocal={e:%Y-%m-%d}|CheckoutTimeLocal={s:%H:%M:%S}|ReturnTimeLocal={e:%H:%M:%S}",
    "austin": "Trip ID={n}|Bicycle ID={bike}|Checkout Date={s:%m/%d/%Y}|Checkout Time={s:%H:%M:%S}"
    "|Checkout Kiosk ID={a.id}|Checkout Kiosk={a.name}|Return Kiosk ID={b.id}"
    "|Return Kiosk={b.name}|Trip Duration Minutes={min}|Month=6|Year=2024",
    "tfl old": "Rental Id={n}|Duration={sec}|Bike Id={bike}|End Date={e:%d/%m/%Y %H:%M}"
    "|EndStation Id={b.id}|Start Date={s:%d/%m/%Y %H:%M}|StartStation Id={a.id}",
    "tfl new": "Number={n}|Start date={s:%Y-%m-%d %H:%M}|Start station number=00{a.id}"
    "|Start station={a.name}|End date={e:%Y-%m-%d %H:%M}|End station number=00{b.id}"
    "|End station={b.name}|Bike number={bike}|Bike model=CLASSIC|Total duration={min}m 0s",
    "hsl": "Departure={s:%Y-%m-%dT%H:%M:%S}|Return={e:%Y-%m-%dT%H:%M:%S}"
    "|Departure station id={a.id}|Return station id={b.id}|Covered distance (m)=1500",
    "nextbike": "Bike number={bike}|Start time={s}|End time={e}|Rental place={a.name}"
    "|Return place={b.name}",
    "munich": "Row={n}|STARTTIME={s}|ENDTIME={e}|STARTLAT={a.lat}|STARTLON={a.lon}|ENDLAT={b.lat}"
    "|ENDLON={b.lon}|RENTAL_IS_STATION=1|RENTAL_STATION_NAME={a.name}|RETURN_IS_STATION=1",
    "bixi": "STARTSTATIONARRONDISSEMENT=Sud|STARTSTATIONLATITUDE={a.lat}"
    "|STARTSTATIONLONGITUDE={a.lon}|ENDSTATIONLATITUDE={b.lat}|ENDSTATIONLONGITUDE={b.lon}"
    "|STARTTIMEMS={su}000|ENDTIMEMS={eu}000",
    "chicago": "Trip ID=a{n}|Start Time={s:%m/%d/%Y %I:%M:%S %p}|End Time={e:%m/%d/%Y %I:%M:%S %p}"
    "|Start Community Area Number=8|Start Centroid Location=POINT ({a.lon} {a.lat})"
    "|End Centroid Location=POINT ({b.lon} {b.lat})",
    "one date": "Date={s:%d %b %Y}|Start={s:%H:%M}|End={e:%H:%M}|From={a.lat}, {a.lon}"
    "|To={b.lat}, {b.lon}",
    "mexico": "Genero_Usuario=F|Bici={bike}|Ciclo_Estacion_Retiro={a.id}|Fecha_Retiro={s:%d/%m/%Y}"
    "|Hora_Retiro={s:%H:%M:%S}|Ciclo_EstacionArribo={b.id}|Fecha Arribo={e:%d/%m/%Y}"
    "|Hora_Arribo={e:%H:%M:%S}",
    "buenos aires": "id_recorrido={n}|duracion_recorrido={sec}|fecha_origen_recorrido={s}"
    "|long_estacion_origen={a.lon}|lat_estacion_origen={a.lat}|fecha_destino_recorrido={e}"
    "|long_estacion_destino={b.lon}|lat_estacion_destino={b.lat}|id_usuario=5{n}",
    "madrid": "fecha={s:%Y-%m-%d}|idBike={bike}|trip_minutes={min}|unlock_date={s}|lock_date={e}"
    "|geolocation_unlock={{'type': 'Point', 'coordinates': [{a.lon}, {a.lat}]}}"
    "|geolocation_lock={{'type': 'Point', 'coordinates': [{b.lon}, {b.lat}]}}|locktype=STATION",
    "french": "Date de départ={s:%d/%m/%Y %Hh%M}|Date d'arrivée={e:%d/%m/%Y %Hh%M}"
    "|Station de départ={a.name}|Station d'arrivée={b.name}|Numéro du vélo={bike}",
    "german": "Ausleihdatum={s:%d.%m.%Y}|Ausleihzeit={s:%H:%M}|Rückgabezeitpunkt={e:%d.%m.%y %H:%M}"
    "|Startbreitengrad={a.lat}|Startlängengrad={a.lon}|Zielbreitengrad={b.lat}"
    "|Ziellängengrad={b.lon}|Fahrradnummer={bike}",
    "portuguese": "DataRetirada={s:%d/%m/%Y}|HoraRetirada={s:%H:%M}|Duração={span}"
    "|Estação de origem={a.id}|Estação de destino={b.id}",
    "spanish": "tiempo_inicio={s}|tiempo_fin={e}|Latitud origen={a.lat}|Longitud origen={a.lon}"
    "|Latitud destino={b.lat}|Longitud destino={b.lon}",
    "call a bike": "BOOKING_HAL_ID={n}|VEHICLE_HAL_ID=x{n}|CUSTOMER_HAL_ID=c|DATE_BOOKING={s}"
    "|DATE_FROM={s}|DATE_UNTIL={e}|START_RENTAL_ZONE={a.name}|START_RENTAL_ZONE_HAL_ID={a.id}"
    "|END_RENTAL_ZONE={b.name}|END_RENTAL_ZONE_HAL_ID={b.id}|CITY_RENTAL_ZONE=Köln",
    "wroclaw": "UID wynajmu={n}|Numer roweru={bike}|Data wynajmu={s}|Data zwrotu={e}"
    "|Stacja wynajmu={a.name}|Stacja zwrotu={b.name}|Czas trwania={min}",
    "social bicycles": "RouteID={n}|PaymentPlan=Casual|StartHub={a.name}|StartLatitude={a.lat}"
    "|StartLongitude={a.lon}|StartDate={s:%m/%d/%Y}|StartTime={s:%H:%M}|EndHub={b.name}"
    "|EndLatitude={b.lat}|EndLongitude={b.lon}|EndDate={e:%m/%d/%Y}|EndTime={e:%H:%M}"
    "|TripType=|BikeID={bike}|BikeName=0{n} TOWN|Distance_Miles=1.2|Duration={span}",
    "toronto": "Trip Id={n}|Trip  Duration={sec}|Start Station Id={a.id}"
    "|Start Time={s:%m/%d/%Y %H:%M}|End Station Id={b.id}|End Time={e:%m/%d/%Y %H:%M}"
    "|Bike Id={bike}|User Type=Annual Member",
    "vancouver": "Departure={s}|Return={e}|Bike={bike}|Electric bike=FALSE"
    "|Departure station={a.id} {a.name}|Return station={b.id} {b.name}|Departure temperature (C)=9"
    "|Departure battery voltage (mV)=3900|Stopover duration (sec.)=0|Duration (sec.)={sec}",
    "norwegian": "Starttidspunkt={s}|Sluttidspunkt={e}|Startstasjon={a.id}|Sluttstasjon={b.id}",
    "swedish": "Starttid={s}|Sluttid={e}|Från station={a.name}|Till station={b.name}",
    "finnish": "Lähtöaika={s}|Paluuaika={e}|Lähtöasema={a.name}|Palautusasema={b.name}",
    "epoch and duration": "ts={su}|duration_s={sec}|o_lat={a.lat}|o_lng={a.lon}|d_lat={b.lat}"
    "|d_lng={b.lon}",
    "unknown words": "zzz={e}|qqq={s}|lat1={a.lat}|lon1={a.lon}|lat2={b.lat}|lon2={b.lon}",
    "taxi style": "pickup_datetime={s:%B %d, %Y %I:%M %p}|dropoff_datetime={e:%Y%m%d%H%M%S}"
    "|pickupX={a.lon}|pickupY={a.lat}|dropOffX={b.lon}|dropOffY={b.lat}",
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_layout_gives_the_rides(tmp_path, name):
    (tmp_path / "stations.csv").write_text(station_file())
    log = read(tmp_path, as_csv(rows_of(LAYOUTS[name])), stations="stations.csv")
    assert_is(log)
    assert not log.remarks.warnings
    assert log.trips["vehicle"].nunique() == (3 if "{bike}" in LAYOUTS[name] else 1)


def _point(stop, time):
    geometry = {"type": "Point", "coordinates": [stop.lon, stop.lat]}
    return {"type": "Feature", "properties": {"timestamp": time}, "geometry": geometry}


def _mds(ride, version):
    start, end = ride.fields["su"] * 1000, ride.fields["eu"] * 1000
    trip = {"provider_id": "p", "device_id": "d1", "trip_id": f"t{ride.n}"}
    trip |= {"start_time": start, "end_time": end, "publication_time": end + 9000}
    if version == 1:
        features = [_point(ride.b, end), _point(ride.a, start), _point(STOPS[0], start + 1)]
        return trip | {"route": {"type": "FeatureCollection", "features": features}}
    ends = {"start_location": ride.a, "end_location": ride.b}
    return trip | {key: {"lat": stop.lat, "lng": stop.lon} for key, stop in ends.items()}


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("form", ["document", "indented", "lines", "pages"])
def test_mds(tmp_path, version, form):
    trips = [_mds(ride, version) for ride in RIDES]

    def page(some):
        return {"version": "1.2.0", "data": {"trips": some}} if version == 1 else {"trips": some}

    text = {
        "document": json.dumps(page(trips)) + "\n",
        "indented": json.dumps(page(trips), indent=2),
        "lines": "\n".join(map(json.dumps, trips)),
        "pages": "\n".join(json.dumps(page(some)) for some in (trips[:5], trips[5:])),
    }[form]
    assert_is(read(tmp_path, text))


def test_workbook_with_a_title_and_a_sheet_of_stations(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Trips in June"])
    book.active.append([])
    book.active.append(["Start date", "Start time", "Duration", "From station", "To station"])
    for r in RIDES:
        book.active.append([r.start.date(), r.start.time(), r.end - r.start, float(r.a.id), r.b.id])
    sheet = book.create_sheet("Stations")
    for row in [["Station #", "Latitude", "Longitude"], *([s.id, s.lat, s.lon] for s in STOPS)]:
        sheet.append(row)
    book.save(tmp_path / "trips.xlsx")
    assert_is(read(tmp_path, files=["trips.xlsx"]))


@pytest.mark.parametrize("zone", [None, "Europe/Berlin"])
def test_parquet_with_its_own_types(tmp_path, zone):
    headings, *rows = rows_of(PLAIN)
    table = pd.DataFrame(rows, columns=headings).astype(dict.fromkeys(headings[4:], float))
    for name in headings[:2]:
        table[name] = pd.to_datetime(table[name]).dt.tz_localize(zone)
    table.astype({"start_station_name": "category"}).to_parquet(tmp_path / "trips.parquet")
    assert_is(read(tmp_path, files=["trips.parquet"]))


def test_named_columns_override_guesses(tmp_path):
    text = as_csv(rows_of(PLAIN.replace("started_at={s}", "started_at={e}|k={s}")))
    assert_is(read(tmp_path, text, columns={"start_time": "K"}))
    with pytest.raises(InputError, match=r"trips.columns.end_time.*Did you mean 'ended_at'"):
        read(tmp_path, columns={"end_time": "endd_at"})


def test_ids_that_differ_only_as_text_stay_apart(tmp_path):
    (tmp_path / "stations.csv").write_text(station_file() + "5379.1,Other,50.9,6.9\n")
    assert_is(read(tmp_path, as_csv(rows_of(LAYOUTS["hsl"])), stations="stations.csv"))


def test_gbfs_stations_match_by_short_name(tmp_path):
    stations = [
        {"station_id": f"u-{n}", "lat": s.lat, "lon": s.lon}
        | {"name": [{"text": s.name, "language": "de"}], "short_name": str(float(s.id))}
        for n, s in enumerate(STOPS)
    ]
    (tmp_path / "info.json").write_text(json.dumps({"data": {"stations": stations}}))
    log = read(tmp_path, as_csv(rows_of(LAYOUTS["hsl"])), stations="info.json")
    assert_is(log)
    assert list(log.trips["start_name"]) == [ride.a.name for ride in RIDES]


@pytest.mark.parametrize(
    ("layout", "cause"),
    [
        ("start_time={s}|duration={sec}|start_lat={a.lat}|start_lon={a.lon}", "no end locations"),
        ("start_time={s}|end_time={e}|distance=4", "no start locations"),
        ("start_time={s}|end_time={e}|from_station={a.id}|to_station={b.id}", "--stations"),
        (
            PLAIN.replace("|end_station_name={b.name}", "").replace("|end_lng={b.lon}", ""),
            "end_lat",
        ),
        (PLAIN.replace("ended_at={e}|", ""), "neither an end time nor a duration"),
        (PLAIN.replace("started_at={s}|", ""), "trips.columns.start_time"),
    ],
)
def test_missing_columns_are_named(tmp_path, layout, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, as_csv(rows_of(layout)))
