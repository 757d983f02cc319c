"""Notes and warnings on the zones of a fit."""

from fleetsweep.core.extras import require_extra
from fleetsweep.inputs.remarks import Remarks, counted, some
from fleetsweep.scenarios.sample import TripSample
from fleetsweep.zones.groups import Grouping
from fleetsweep.zones.settings import ZoneSettings

_FOR_GROUPS = ("max_cells", "count", "drop", "cluster_km", "roads", "weights")
_FOR_SIMILARITY = ("max_cells", "roads", "weights")


def describe_zones(
    sample: TripSample, settings: ZoneSettings, grouping: Grouping | None, remarks: Remarks
) -> None:
    """Report the grouping, any settings that had no effect and, if asked for, predictability."""
    if grouping:
        remarks.extend(grouping.remarks)
    if unused := _unused(settings):
        remarks.warn(f'zones.method = "{settings.method}" makes no use of {some(unused, 6)}.')
    if settings.predictability:
        require_extra("zoning", "zones.predictability")
        _note_predictability(sample, settings, remarks)


def _unused(settings: ZoneSettings) -> list[str]:
    """List settings that the method ignores. They are allowed, so that methods can be swept."""
    names: tuple[str, ...] = ()
    if settings.method == "h3":
        names = _FOR_GROUPS
    elif settings.method == "stations":
        names = ("resolution", *_FOR_GROUPS)
    elif settings.method != "similarity" and settings.count:
        names = _FOR_SIMILARITY
    changed = settings.model_dump(exclude_defaults=True)
    return [f"zones.{name}" for name in names if name in changed]


def _note_predictability(sample: TripSample, settings: ZoneSettings, remarks: Remarks) -> None:
    from fleetsweep.zones.predictability import FEWEST_DAYS, predictability

    found = predictability(sample.trips, sample.zoning)
    if found is None:
        remarks.warn(
            f"zones.predictability is not measured. It needs trips on {FEWEST_DAYS} of the log's "
            "last days, and a zone whose number of vehicles changes."
        )
        return
    scores = " and ".join(
        f"{found.mean(minutes):.3f} (median {found.median(minutes):.3f}) at {minutes} minutes"
        for minutes in found.scores
    )
    no_change = " and ".join(f"{each.mean():.3f}" for each in found.no_change.values())
    remarks.note(
        f"Predictability of the {counted(len(sample.zoning.zones), 'zone')} from "
        f'"{settings.method}": forecasts of {found.series} have a mean R² of {scores}. '
        f"Expecting no change scores {no_change}."
    )
