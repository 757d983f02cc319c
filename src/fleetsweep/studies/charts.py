"""The kinds of figure that several studies declare."""

from collections.abc import Mapping

from fleetsweep.core.figures import Column, Lines, Table


def profile_chart(title: str, profile: str, x: Column, label: str) -> Lines:
    """Return a chart of a profile with one line for each policy. `label` titles the y axis."""
    return Lines(title=title, source=profile, x=x, y=Column(profile, label), series="policy")


def route_table(title: str, caption: str, labels: Mapping[str, str], *, named: bool) -> Table:
    """Return a table of the decisions, with these headings by column.

    The columns `from` and `to` show a route's places if they are `named`, and otherwise its zones.
    """
    ends = {end: f"{end}_{'place' if named else 'zone'}" for end in ("from", "to")}
    columns = tuple(Column(ends.get(name, name), label) for name, label in labels.items())
    return Table(title=title, source="decisions", caption=caption, columns=columns)
