"""`moves`."""

from typing import Annotated

import typer

from fleetsweep._cli import options
from fleetsweep._cli.app import FormatOption, app, say
from fleetsweep._report.formats import Format, print_rows


@app.command()
def moves(
    store: options.StoreArgument,
    period: Annotated[
        int, typer.Option(metavar="N", help="The period about to start, from 0 at midnight.")
    ],
    positions: Annotated[
        str,
        typer.Option(metavar="FILE", help="A vehicle feed, or a table of zone, vehicle and count."),
    ],
    staff: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="For the staff study: where the free staff are."),
    ] = None,
    where: options.WhereOption = None,
    format: FormatOption = Format.TABLE,
) -> None:
    """Ask a learned policy for the moves to make now."""
    from fleetsweep._api import live

    chosen = options.conditions(where)
    table = live.moves(store, period=period, positions=positions, staff=staff, where=chosen)
    if table.empty and format is Format.TABLE:
        say("No move pays now.")
        return
    if format is Format.TABLE:
        # A crew needs metres, and a table would round degrees to a kilometre.
        for column in table.filter(regex="_(lat|lon)$"):
            table[column] = table[column].map("{:.5f}".format)
    rows = [{str(name): value for name, value in row.items()} for row in table.to_dict("records")]
    print_rows(rows, format, list(table.columns))
