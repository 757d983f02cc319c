"""Notes and warnings for the user about the input, and helpers that word them."""

from collections.abc import Sequence
from dataclasses import dataclass, field


@dataclass
class Remarks:
    """Notes and warnings in the order they were made, without repeats."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)

    def extend(self, other: "Remarks") -> None:
        for text in other.notes:
            self.note(text)
        for text in other.warnings:
            self.warn(text)


def some(names: Sequence[object], most: int = 4) -> str:
    """Join names with commas for a message, and count those beyond the first `most`."""
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(str(name)[:200] for name in names[:most]) + more


def counted(count: int, noun: str) -> str:
    """Return a count with its noun, such as `1 row` or `2,000 rows`."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
