"""Warns of dropped rows, with the file and the cause behind most of them."""

from collections.abc import Sequence

import numpy as np

from fleetsweep.core.arrays import Arrays
from fleetsweep.core.errors import InputError
from fleetsweep.core.geo import distance_km
from fleetsweep.inputs.remarks import Remarks, counted, some
from fleetsweep.inputs.trips.cleaning import Fault, count_faults, has
from fleetsweep.inputs.trips.columns import CUT_TIMES, SIDES, has_stations
from fleetsweep.inputs.trips.parsing import ParsedTable
from fleetsweep.inputs.trips.settings import TripSettings

_MUCH = 0.1
_MOST_OF_A_FILE = 0.5
_NO_LOSS = Fault.DUPLICATE | Fault.OTHER_CITY | Fault.OTHER_OPERATOR | Fault.NOT_A_RIDER
"""Without these rows, no demand is missing."""
_ADVICE = {
    "missing_start_time": "Check trips.columns.start_time, and how its dates are written.",
    "missing_end_time": "Check trips.columns.end_time.",
    "unmatched_station": "Use a station file (--stations) from the same time as the trips.",
    "negative_duration": "Check trips.columns.start_time and end_time, and trips.date_order.",
    "malformed_row": "Those rows have more cells than the header. Put quotes around the cells that "
    "hold the separator.",
}


def check_losses(
    rows: Arrays,
    parts: Sequence[ParsedTable],
    centre: tuple[float, float] | None,
    settings: TripSettings,
    remarks: Remarks,
) -> None:
    """Warn if much of the log or most of a file was dropped, and raise `InputError` if all was."""
    for part in parts:
        if part.cut_times:
            remarks.warn(f"{part.name}: {part.cut_times:,} of its rows have {CUT_TIMES}.")
    if by_staff := int(has(rows, Fault.NOT_A_RIDER).sum()):
        remarks.note(f"Left out {counted(by_staff, 'trip')} whose type says that no rider made it.")
    is_lost = (rows["faults"] > 0) & ~has(rows, _NO_LOSS)
    malformed = np.array([part.malformed for part in parts])
    lost = np.bincount(rows["file"][is_lost], minlength=len(parts)) + malformed
    kept = np.bincount(rows["file"][rows["faults"] == 0], minlength=len(parts))

    def account(files: Sequence[int]) -> tuple[str, str]:
        own = is_lost & np.isin(rows["file"], files)
        losses = count_faults(rows["faults"][own if own.any() or malformed.any() else ...])[0]
        if broken := malformed[files].sum():
            losses["malformed_row"] = broken
        ranked = sorted(losses, key=lambda reason: -losses[reason])
        worst = max(files, key=lost.__getitem__)
        affected = {name: values[own & (rows["file"] == worst)] for name, values in rows.items()}
        advice = _advice(ranked[0], parts[worst], affected, centre, settings)
        return ", ".join(f"{losses[r]:,} {r.replace('_', ' ')}" for r in ranked), advice

    every = list(range(len(parts)))
    if not kept.any():
        reasons, advice = account(every)
        names = some([part.name for part in parts])
        raise InputError(f"No usable rows in {names}: {reasons}. {advice}".rstrip())
    if (share := lost.sum() / (lost.sum() + kept.sum())) > _MUCH:
        reasons, advice = account(every)
        where = f" The most are in {parts[lost.argmax()].name}." * (len(parts) > 1)
        text = f"{share:.0%} of the rows were dropped ({reasons}), so demand is too low.{where}"
        remarks.warn(f"{text} {advice}".rstrip())
        return
    for number in np.flatnonzero((lost > _MOST_OF_A_FILE * (lost + kept)) & (lost >= 5))[:3]:
        reasons, advice = account([number])
        remarks.warn(
            f"Most rows of {parts[number].name} were dropped ({reasons}). {advice}".rstrip()
        )


def _advice(
    reason: str,
    part: ParsedTable,
    rows: Arrays,
    centre: tuple[float, float] | None,
    settings: TripSettings,
) -> str:
    """Return what to do about the `rows` that a file lost, mostly for this reason."""
    half = len(rows["start"]) / 2
    if reason in ("missing_start_time", "missing_end_time") and part.cut_times > half:
        return "A spreadsheet has cut their times. Use the file as it was published."
    if reason in ("missing_location", "zero_coordinates"):
        named = [(rows[f"{s}_stop"] > 0) | (np.abs(rows[f"{s}_lat"]) > 1e-3) for s in SIDES]
        if any(has_stations(part.layout, s) for s in SIDES) and np.all(named, 0).sum() > half:
            return "A station file (--stations) can fill in coordinates."
        return "Those rows have no place at one end. Ask the operator for a complete export."
    if reason == "far_away" and centre:
        km = np.array([distance_km(rows[f"{s}_lat"], rows[f"{s}_lon"], *centre) for s in SIDES])
        if (km > settings.max_km).all(axis=0).sum() > half:
            return (
                "Those trips both start and end far away, as another city's would. To study them, "
                "put them in a file of their own."
            )
        return "If the service area is that large, raise trips.max_km (--max-km)."
    if reason == "too_long":
        cause = "trips.date_order" if "end_time" in part.layout else "trips.duration_unit"
        return f"Check {cause}. If trips do last that long, raise trips.max_hours (--max-hours)."
    return _ADVICE.get(reason, "")
