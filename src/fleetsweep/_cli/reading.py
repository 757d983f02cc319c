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
    from fleetsweep._api import reading

    opened = reading.open_store(store)
    rows = reading.aggregate_rows(opened, metric, alpha, baseline, options.conditions(where))
    print_statistics(rows, format, reading.notes(opened))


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
    from fleetsweep._api import reading

    records = reading.plan_records(reading.open_store(store), options.conditions(where), table)
    print_plans(records, format)


@app.command()
def status(store: options.StoreArgument, format: FormatOption = Format.TABLE) -> None:
    """Show a run's progress, failures and time left."""
    from fleetsweep._api import reading
    from fleetsweep._report.status import print_status

    print_status(reading.status_record(reading.open_store(store)), format)
