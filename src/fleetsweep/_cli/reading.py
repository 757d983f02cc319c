"""`aggregate`, `plan` and `status`."""

from typing import Annotated

import typer

from fleetsweep._cli import options
from fleetsweep._cli.app import FormatOption, app
from fleetsweep._report.formats import Format
from fleetsweep._report.plans import PlanFormat, print_plans
from fleetsweep._report.statistics import print_statistics


@app.command()
def aggregate(
    store: options.StoreArgument,
    metric: Annotated[
        str | None, typer.Option(metavar="NAME", help="By default the study's main one.")
    ] = None,
    alpha: Annotated[
        float | None,
        typer.Option(metavar="A", help="The bad tail is the worst 1 - A. By default risk.alpha."),
    ] = None,
    baseline: Annotated[
        str | None, typer.Option(metavar="POLICY", help="Measure gains from this policy.")
    ] = None,
    where: options.WhereOption = None,
    format: FormatOption = Format.TABLE,
) -> None:
    """Show statistics for each case and policy."""
    from fleetsweep._api.reading import notes
    from fleetsweep._runs.aggregation import aggregate_rows
    from fleetsweep._storage.store import open_store

    opened = open_store(store)
    rows = aggregate_rows(opened, metric, alpha, baseline, options.conditions(where))
    print_statistics(rows, format, notes(opened))


@app.command()
def plan(
    store: options.StoreArgument,
    where: options.WhereOption = None,
    table: Annotated[
        str, typer.Option(metavar="NAME", help="Which of the study's tables to show.")
    ] = "decisions",
    format: Annotated[
        PlanFormat, typer.Option("--format", help="How to print the result.")
    ] = PlanFormat.TABLE,
) -> None:
    """Show the decisions, with their objective, bound and gap."""
    from fleetsweep._runs.standing import plan_records
    from fleetsweep._storage.store import open_store

    print_plans(plan_records(open_store(store), options.conditions(where), table), format)


@app.command()
def status(
    store: Annotated[
        str,
        typer.Argument(metavar="STORE", help="A store, or with --address a job's id or store."),
    ],
    address: options.JobsAddressOption = None,
    format: FormatOption = Format.TABLE,
) -> None:
    """Show a run's progress, failures and time left."""
    from fleetsweep._api import reading
    from fleetsweep._report.status import print_status

    found = reading.status(store, address=address)
    print_status({str(key): value for key, value in found.items()}, format)
