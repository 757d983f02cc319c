"""`certify`."""

from typing import Annotated

import typer

from fleetsweep._cli import options
from fleetsweep._cli.app import FormatOption, app
from fleetsweep._report.formats import Format


@app.command()
def certify(
    store: options.StoreArgument,
    replications: Annotated[
        int, typer.Option(metavar="N", help="Independent samples to solve.")
    ] = 10,
    scenarios: Annotated[int, typer.Option(metavar="N", help="The size of each sample.")] = 500,
    where: options.WhereOption = None,
    workers: options.WorkersOption = None,
    address: options.ClusterOption = None,
    format: FormatOption = Format.TABLE,
) -> None:
    """Bound how far a plan can be from the true optimum."""
    from fleetsweep._api.analysis import certificate_rows
    from fleetsweep._report.certificates import print_certificates

    chosen = options.conditions(where)
    rows = certificate_rows(store, replications, scenarios, chosen, workers, address)
    print_certificates(rows, format)
