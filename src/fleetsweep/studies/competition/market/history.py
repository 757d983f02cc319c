"""What every operator had, gained and lost in each zone and period."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from fleetsweep.core.arrays import Floats, Ints
from fleetsweep.core.errors import InputError, check_limit, suggestion
from fleetsweep.inputs.remarks import some
from fleetsweep.inputs.vehicle_types import normal_label
from fleetsweep.zones.groups import fewer_zones
from fleetsweep.zones.zoning import Zoning

MOST_COUNTS = 20_000_000
MOST_ROUTES = 5_000_000


@dataclass(frozen=True)
class MarketHistory:
    """A market's observed counts.

    Periods are numbered on the local clock, from the start of 1970.
    """

    zoning: Zoning
    operators: tuple[str, ...]
    """The operators' names, with the user's own first."""
    first_period: int
    counts: Floats
    """The vehicles available at the start of a period, the inflow and the outflow.

    Each of the three is by operator, period and zone, with NaN where it was not observed.
    """
    supply_is_seen: bool
    """False if the available vehicles are only inferred from the flows."""
    standing: Ints
    """Vehicles by operator and zone, in the period `now`."""
    now: int
    hours: float
    """How long the files cover, gaps left out."""
    rentals: dict[str, tuple[tuple[str, ...], Floats]] = field(default_factory=dict)
    """What trips show and snapshots do not, as variables of the fitted dataset."""


def own_first(operators: list[str], wanted: str | None) -> tuple[str, ...]:
    """Return the operators with the `wanted` one first. It must be named if there are several."""
    names = [name or "(no name)" for name in operators]
    if len(operators) == 1 and (wanted is None or not operators[0]):
        return tuple(operators)
    if wanted is None:
        raise InputError(
            f"The files have the operators {some(names, 8)}. Name yours in trips.operator."
        )
    own = [name for name in operators if normal_label(name) == normal_label(wanted)]
    if not own:
        raise InputError(
            f"trips.operator: the files have no operator '{wanted}'. {suggestion(wanted, names)}"
        )
    return own[0], *sorted(name for name in operators if name != own[0])


def check_history_size(
    operators: int, periods: int, periods_per_day: int, names: Sequence[str]
) -> None:
    """Raise `InputError` if the market's routes or counts would take too much memory."""
    zones, fix = len(names), f"Raise demand.period_minutes, or {fewer_zones(names)}"
    what = f"{zones:,} zones in {periods_per_day} periods a day make {{}} routes"
    check_limit(periods_per_day * zones**2, MOST_ROUTES, what, f"{fix}.")
    what = f"{operators:,} operators, {periods:,} periods and {zones:,} zones make {{}} counts"
    check_limit(operators * periods * zones, MOST_COUNTS, what, f"{fix}, or give fewer days.")
