"""A night's plan as the store keeps it: tables, sentences and figures."""

from dataclasses import replace

from fleetsweep.core.arrays import Arrays
from fleetsweep.core.figures import Glossary
from fleetsweep.core.results import Decision
from fleetsweep.inputs.remarks import counted
from fleetsweep.solvers.two_stage import relative_gap
from fleetsweep.studies.routes.building import Sites
from fleetsweep.studies.routes.figures import night_figures
from fleetsweep.studies.routes.planning import SolvedNight
from fleetsweep.studies.routes.problem import Night, VanPlan
from fleetsweep.studies.routes.tables import stops_table, vans_table, zones_table

POLICY_GLOSSARY = Glossary(
    meanings={
        "none": "moves nothing",
        "half-full": "brings stations nearest to half full, with the same crews",
        "operator": "is what the real crews did",
        "optimized": "is the plan",
    }
)


def as_decision(
    night: Night, sites: Sites, plan: VanPlan, solved: SolvedNight | None, state: Arrays
) -> Decision:
    tables = {
        "decisions": stops_table(night, sites, plan),
        "vans": vans_table(night, sites, plan),
        "zones": zones_table(night, sites, plan),
    }
    summary = (_work(night, plan) if plan.routes else _no_work(night, solved),)
    charts = POLICY_GLOSSARY, *night_figures(night, plan)
    decision = Decision("not_solved", None, None, None, state, tables, summary, charts=charts)
    if solved is None:
        return decision
    gain, most = solved.objective - solved.baseline, solved.bound - solved.baseline
    return replace(
        decision,
        status=solved.status,
        objective=solved.objective,
        bound=solved.bound,
        gap=relative_gap(solved.objective, solved.bound),
        summary=(*summary, *_worth(night, gain, most, solved)),
        figures={"training_gain": gain, "gain_bound": most},
    )


def _work(night: Night, plan: VanPlan) -> str:
    stops = sum(len(route.stations) - 2 for route in plan.routes)
    return (
        f"Send {len(plan.routes)} of {counted(night.crew.vans, 'van')} to move "
        f"{counted(plan.moves, 'vehicle')} in {counted(stops, 'stop')}: "
        f"{plan.minutes:,.0f} minutes in all, costing {plan.cost:,.2f}."
    )


def _no_work(night: Night, solved: SolvedNight | None) -> str:
    if not night.crew.vans:
        return "No van goes out, since crew.vans is 0."
    if solved is None:
        return "No van goes out under this policy."
    return "No van goes out: no route was found that is worth the crew's time."


def _worth(night: Night, gain: float, most: float, solved: SolvedNight) -> list[str]:
    days = night.simulator.model.days_ahead
    span = f" over {days} days" if days > 1 else ""
    gained = f"On the training scenarios the plan gains {gain:,.2f}{span} after the crews' cost. "
    sentences = [
        f"{gained if solved.plan.routes else ''}By the stations' curves, no routes could gain more "
        f"than {most:,.2f}."
    ]
    if solved.status == "time_limit":
        sentences.append(
            "solve.time_limit cut the search short. This is the best plan that it had found, and "
            "another run may give another."
        )
    return sentences
