"""The policies that a case compares: how each is planned, and how it then acts."""

from fleetsweep.core.arrays import Arrays
from fleetsweep.core.workers import Context
from fleetsweep.scenarios.demand import DailyRequests
from fleetsweep.solvers.two_stage import Deadline
from fleetsweep.studies.backtest import OPERATOR
from fleetsweep.studies.choosing import choose_policies
from fleetsweep.studies.relocation.moves import NO_MOVES
from fleetsweep.studies.relocation.planning import RelocationPlan, RelocationTask
from fleetsweep.studies.relocation.simulator import MoveRule, OvernightRule

# The planners are imported where they are used, so that a worker loads only what its model needs.

BASELINE, RECOMMENDED = "none", "optimized"
_SHARE_OF_TIME_TO_SOLVE = 0.8


def chosen_policies(task: RelocationTask, asked: list[str] | None) -> tuple[str, ...]:
    problem, model = task.problem, task.model
    obstacles = {
        BASELINE: "",
        "proportional": "",
        "type-by-type": _type_by_type_obstacle(task),
        "overnight": "" if model.model == "policy" else 'needs relocation.model = "policy"',
        OPERATOR: "needs a backtest",
        RECOMMENDED: "",
    }
    is_moot = 0 not in problem.move_before or model.foresight
    return choose_policies(asked, obstacles, on_request=["overnight"] * is_moot)


def _type_by_type_obstacle(task: RelocationTask) -> str:
    if not task.problem.types_compete:
        return "needs several vehicle types and relocation.substitution = true"
    if task.model.model == "policy" or task.model.foresight:
        return "needs the two-stage or the tree model, without foresight"
    if task.model.model == "tree" and task.problem.limits.any:
        return "cannot share limits on moves or zones between types in the tree model"
    return ""


def plan_optimized(task: RelocationTask, context: Context, deadline: Deadline) -> RelocationPlan:
    if task.model.model == "tree":
        from fleetsweep.studies.relocation.tree.planner import plan_tree

        return plan_tree(task, context, deadline)
    if task.model.foresight:
        from fleetsweep.studies.relocation.foresight import plan_with_foresight

        return plan_with_foresight(task, context, deadline)
    if task.model.model == "policy":
        from fleetsweep.studies.relocation.policy.learning import plan_policy

        return plan_policy(task, context, deadline)
    from fleetsweep.studies.relocation.overnight import plan_overnight

    if not task.refines:
        return plan_overnight(task, context, deadline)
    from fleetsweep.studies.relocation.refinement.search import refine

    plan = plan_overnight(task, context, Deadline(_SHARE_OF_TIME_TO_SOLVE * deadline.left))
    return refine(task, plan, context, deadline)


def plan_comparison(
    policy: str, task: RelocationTask, context: Context, deadline: Deadline
) -> Arrays:
    """Plan a policy other than `optimized`, and return its state."""
    if policy == BASELINE:
        return {"tonight": NO_MOVES}
    if policy == "proportional":
        from fleetsweep.studies.relocation.proportional import proportional_moves

        return {"tonight": proportional_moves(task.problem)}
    if policy == "overnight":
        from fleetsweep.studies.relocation.overnight import plan_overnight

        return plan_overnight(task.overnight_only(), context, deadline).state
    from fleetsweep.studies.relocation import type_by_type

    if task.model.model == "tree":
        return type_by_type.tree_type_by_type(task, context, deadline)
    return type_by_type.overnight_type_by_type(task, context, deadline)


def rule_of(task: RelocationTask, state: Arrays, days: DailyRequests | None = None) -> MoveRule:
    """Build the rule for a policy's stored state, whose keys tell which model made it.

    With foresight there is no state, and the rule is solved from `days`.
    """
    if "worth" in state:
        from fleetsweep.studies.relocation.policy.rule import ValueRule

        return ValueRule.of(task.problem, state)
    if "paths" in state:
        from fleetsweep.studies.relocation.tree.rule import TreeRule

        return TreeRule.of(task.problem, state)
    if "tonight" in state:
        return OvernightRule(state["tonight"])
    from fleetsweep.studies.relocation.foresight import PerfectInformationRule

    assert days is not None
    return PerfectInformationRule.for_days(task, days)
