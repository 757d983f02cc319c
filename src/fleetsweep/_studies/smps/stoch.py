"""The stoch file: independent random factors, each of which replaces some of the core's numbers."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from fleetsweep._core.errors import suggestion
from fleetsweep._studies.programs.source import LARGEST_COEFFICIENT
from fleetsweep._studies.smps.core import Core, column_limit, row_limit
from fleetsweep._studies.smps.records import Record, Section, Text, is_number, unquoted

_UNSUPPORTED = ("NODES", "DISTRIB", "SIMPLE", "ROBUST", "PLINQUAD", "CHANCE", "ICC")
_SECTIONS = ("STOCH", "NAME", "INDEP", "BLOCKS", "SCENARIOS")
_CHANGES = ("REPLACE", "ADD", "MULTIPLY")
_BOUND_PARTS = {
    "UP": ("upper",),
    "UI": ("upper",),
    "LO": ("lower",),
    "LI": ("lower",),
    "FX": ("lower", "upper"),
}
# Three thirds written as 0.33 still pass.
_MOST_ROUNDING = 0.0101
_SILENT_ROUNDING = 1e-4


class Place(NamedTuple):
    """One number of the core."""

    part: str
    """entry, rhs, range, lower or upper. Costs are the objective's entries."""
    column: str = ""
    row: str = ""

    def value_in(self, core: Core) -> float:
        if self.part == "entry":
            return core.columns[self.column].get(self.row, 0.0)
        if self.part == "range":
            return core.ranges.get(self.row, 0.0 if core.rows[self.row] == "E" else math.inf)
        if self.part == "upper":
            return core.upper.get(self.column, math.inf)
        return (
            core.rhs.get(self.row, 0.0) if self.part == "rhs" else core.lower.get(self.column, 0.0)
        )


@dataclass(frozen=True)
class Outcome:
    probability: float
    values: dict[Place, float]
    name: str = ""


@dataclass(frozen=True)
class DiscreteFactor:
    start: Record
    outcomes: list[Outcome] = field(default_factory=list)


@dataclass(frozen=True)
class ContinuousFactor:
    """Its value is `mean + spread * z`, with z standard normal or uniform from -1 to 1."""

    places: list[Place]
    is_normal: bool
    mean: float
    spread: float


@dataclass(frozen=True)
class Factors:
    discrete: list[DiscreteFactor]
    continuous: list[ContinuousFactor]


def read_factors(text: Text, core: Core, fixed: bool) -> Factors:
    reader = _Reader(core)
    for section in text.sections(_SECTIONS + _UNSUPPORTED, fixed):
        reader.read(section)
    discrete = [_normalised(factor, core) for factor in reader.discrete.values()]
    return Factors(discrete, reader.continuous)


class _Reader:
    def __init__(self, core: Core) -> None:
        self.discrete: dict[object, DiscreteFactor] = {}
        self.continuous: list[ContinuousFactor] = []
        self._core = core
        self._change = "REPLACE"
        self._owners: dict[Place, tuple[object, int]] = {}
        self._scenarios: dict[str, Outcome] = {}

    def read(self, section: Section) -> None:
        if section.name in _UNSUPPORTED:
            raise section.header.error(
                f"{section.name} is not supported. Use INDEP, BLOCKS or SCENARIOS."
            )
        if section.name not in ("INDEP", "BLOCKS", "SCENARIOS"):
            if section.records:
                raise section.records[0].error("expected INDEP, BLOCKS or SCENARIOS here.")
            return
        self._change = next((word for word in section.options if word in _CHANGES), "REPLACE")
        law = " ".join(word for word in section.options if word != self._change) or "DISCRETE"
        laws = ["DISCRETE", "UNIFORM", "NORMAL"] if section.name == "INDEP" else ["DISCRETE"]
        if law not in laws:
            raise section.header.error(
                f"{section.name} {law} is not supported. {suggestion(law, laws)}"
            )
        if section.name != "INDEP":
            self._read_groups(section)
            return
        for record in section.records:
            self._read_independent(record, law)

    def _read_independent(self, record: Record, law: str) -> None:
        at = 3 if self._is_bound(record) else 2
        last = {"DISCRETE": "probability", "UNIFORM": "high", "NORMAL": "variance"}[law]
        record.require([at + 2, at + 3], f"column row value [period] {last}")
        values = self._values(record, at)
        key = tuple(values)
        if law == "DISCRETE":
            self._claim(values, key, record)
            factor = self.discrete.setdefault(key, DiscreteFactor(record))
            factor.outcomes.append(Outcome(_probability(record, -1), values))
        else:
            self._claim(values, record.line, record)
            self.continuous.append(self._continuous(record, at, law, list(values)))

    def _continuous(
        self, record: Record, at: int, law: str, places: list[Place]
    ) -> ContinuousFactor:
        first, second = record.number(at), record.number(-1)
        if law == "NORMAL" and second < 0:
            raise record.error("the variance is negative. Give the mean, then the variance.")
        if law == "UNIFORM" and second < first:
            raise record.error("the interval ends before it starts. Give its low end first.")
        mean = first if law == "NORMAL" else (first + second) / 2
        spread = math.sqrt(second) if law == "NORMAL" else (second - first) / 2
        low, middle = (self._changed(places[0], end, record) for end in (mean - spread, mean))
        return ContinuousFactor(places, law == "NORMAL", middle, abs(middle - low))

    def _read_groups(self, section: Section) -> None:
        """Blocks and scenarios: a line that opens an outcome, and then the numbers it changes."""
        code = "BL" if section.name == "BLOCKS" else "SC"
        key: object = None
        outcome = None
        for record in section.records:
            if self._opens(record, code):
                key = (code, record.fields[1]) if code == "BL" else code
                factor = self.discrete.setdefault(key, DiscreteFactor(record))
                outcome = self._block(record, factor) if code == "BL" else self._scenario(record)
                factor.outcomes.append(outcome)
            elif outcome is None:
                raise record.error(f"expected a line that starts with {code} here.")
            else:
                values = self._listed_values(record)
                self._claim(values, key, record)
                outcome.values.update(values)

    def _opens(self, record: Record, code: str) -> bool:
        fields = record.fields
        if fields[0].upper() != code or len(fields) < 2:
            return False
        # A column may be called BL or SC too.
        is_entry = len(fields) in (3, 5) and fields[1] in self._core.rows and is_number(fields[2])
        return not (is_entry and fields[0] in self._core.columns)

    def _block(self, record: Record, factor: DiscreteFactor) -> Outcome:
        """A later outcome lists only where it differs from the block's first."""
        record.require([3, 4], "BL block period probability")
        inherited = factor.outcomes[0].values if factor.outcomes else {}
        return Outcome(_probability(record, -1), dict(inherited))

    def _scenario(self, record: Record) -> Outcome:
        """A scenario lists only where it differs from its parent."""
        record.require([4, 5], "SC scenario parent probability period")
        name, parent = (unquoted(text) for text in record.fields[1:3])
        if name in self._scenarios:
            raise record.error(f"the scenario '{name}' is listed twice. Give each its own name.")
        if parent not in self._scenarios and parent.upper() != "ROOT":
            raise record.error(f"the parent '{parent}' must be ROOT or an earlier scenario.")
        inherited = self._scenarios[parent].values if parent in self._scenarios else {}
        self._scenarios[name] = Outcome(_probability(record, 3), dict(inherited), name)
        return self._scenarios[name]

    def _listed_values(self, record: Record) -> dict[Place, float]:
        if self._is_bound(record):
            record.require([4], "type name column value")
            return self._values(record, 3)
        record.require([3, 5], "column row value [row value]")
        values = self._values(record, 2)
        return values | self._values(record, 4) if len(record.fields) == 5 else values

    def _is_bound(self, record: Record) -> bool:
        fields = record.fields
        if len(fields) < 4 or fields[0].upper() not in _BOUND_PARTS:
            return False
        return not (fields[0] in self._core.columns and fields[1] in self._core.rows)

    def _values(self, record: Record, at: int) -> dict[Place, float]:
        """The number in field `at`, and the places that the fields before it name."""
        core = self._core
        if self._is_bound(record):
            kind, column = record.fields[0].upper(), core.column(record, 2)
            places = [Place(part, column) for part in _BOUND_PARTS[kind]]
            value = column_limit(record, at, kind)
        elif (part := self._part(record)) == "entry":
            places = [Place(part, record.fields[0], core.row(record, at - 1))]
            value = record.number(at)
        else:
            places = [Place(part, row=core.row(record, at - 1))]
            value = row_limit(core, places[0].row, record, at, part == "rhs")
        return {place: self._changed(place, value, record) for place in places}

    def _part(self, record: Record) -> str:
        name, vectors = record.fields[0], self._core.vectors
        if name in self._core.columns:
            return "entry"
        if name.upper() == vectors.get("RHS", "RHS").upper():
            return "rhs"
        if name.upper() in (vectors.get("RANGES", "RANGE").upper(), "RANGES"):
            return "range"
        if name.upper().startswith("RHS") or name.upper() == "RIGHT":
            return "rhs"
        known = [vectors.get("RHS", "RHS"), *self._core.columns]
        raise record.error(
            f"the core has no column or right-hand side '{name}'. {suggestion(name, known)}"
        )

    def _changed(self, place: Place, value: float, record: Record) -> float:
        if self._change == "REPLACE":
            return value
        original = place.value_in(self._core)
        changed = original + value if self._change == "ADD" else original * value
        if not abs(changed) < LARGEST_COEFFICIENT:
            raise record.error(
                f"{self._change} gives {changed:g} from the core's {original:g}. Use REPLACE."
            )
        return changed

    def _claim(self, values: dict[Place, float], owner: object, record: Record) -> None:
        for place in values:
            earlier, line = self._owners.setdefault(place, (owner, record.line))
            if earlier != owner:
                raise record.error(
                    f"line {line} already gives this number a distribution. Keep one of the two."
                )


def _probability(record: Record, position: int) -> float:
    probability = record.limit(position)
    if not 0 <= probability <= 1:
        raise record.error(f"the probability is {probability:g}. It must be from 0 to 1.")
    return probability


def _normalised(factor: DiscreteFactor, core: Core) -> DiscreteFactor:
    """Outcomes that cannot happen are dropped, since a plan need not be feasible in them."""
    start, total = factor.start, math.fsum(outcome.probability for outcome in factor.outcomes)
    cause = f"the probabilities of the distribution that starts here add up to {total:.6g}"
    if abs(total - 1) > _MOST_ROUNDING:
        raise start.error(f"{cause}. They must add up to 1.")
    if abs(total - 1) > _SILENT_ROUNDING * (1 + 1e-6):
        core.warnings.append(str(start.error(f"{cause}, so they were scaled to 1.")))
    possible = [each for each in factor.outcomes if each.probability > 0]
    return DiscreteFactor(
        start, [Outcome(o.probability / total, o.values, o.name) for o in possible]
    )
