"""A tiny study, installed by entry point: how many papers to order before demand is known.

Tests steer it through files in the folder `control`, which change when and whether work happens
but never its result.
"""

import json
import os
import signal
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import fleetsweep
from fleetsweep.core.errors import InputError, ScenarioError
from fleetsweep.core.results import Decision, Layout, Metric, Outcome, Profile
from fleetsweep.core.settings import Section, StudySettings
from fleetsweep.core.workers import Progress
from fleetsweep.studies.interface import Case, Study

ITERATIONS = 12
TRAINING_BLOCKS = 4
COST = 1.0


class Shop(Section):
    name: str = "Kiosk"
    price: float = 3.0
    sales: str | None = None
    probabilities: list[float] | None = None
    exact: bool = False
    block_size: int = 50
    counts_sales: bool = False
    keeps_days: bool = True


class Settings(StudySettings):
    shop: Shop = Shop()
    control: str | None = None


def demands(seed, stream, scenarios):
    """Uniform on [0, 1), and a pure function of the scenario's number."""
    generator = np.random.PCG64([seed, stream])
    return np.random.Generator(generator.advance(scenarios.start)).random(len(scenarios))


def obey(control, *step):
    """Note the step in the trace, and wait while a file holds it back."""
    if control is None:
        return
    where = {"pid": os.getpid(), "node": os.environ.get("NODE_NAME"), "code": fleetsweep.__file__}
    with Path(control, "trace").open("a") as trace:
        trace.write(json.dumps({"step": step, **where}) + "\n")
    while Path(control, "-".join(map(str, ("hold", *step[:2])))).exists():
        time.sleep(0.01)
    if Path(control, "slow").exists():
        time.sleep(0.05)


def listed(control, name):
    file = Path(control or "", name)
    return json.loads(file.read_text()) if control and file.exists() else []


@dataclass(frozen=True)
class ShareSoldOut:
    seed: int
    most: float
    price: float
    control: str | None

    def run(self, block, request, residents):
        obey(self.control, "train", int(request["iteration"]), block, self.price)
        if self.price in listed(self.control, "unsolvable"):
            raise ScenarioError("no order is feasible", 7, {"scenario.lp": b"the subproblem"})
        scenarios = range(100 * block, 100 * (block + 1))
        demand = residents.fetch(block, lambda: self.most * demands(self.seed, 0, scenarios))
        return {"share": np.mean(demand > request["order"], keepdims=True)}


class Kiosk(Case):
    def __init__(self, settings, most):
        self.settings, self.most = settings, most
        shop = settings.shop
        self.layout = Layout(
            policies=tuple(settings.policies or ("usual", "optimized")),
            baseline="usual",
            recommended="optimized",
            metrics=(
                Metric("profit", "euro", "Sales less purchases"),
                Metric("unsold", "papers", "Left at night", higher_is_better=False),
                *[Metric("sold", "papers", "Sales")] * shop.counts_sales,
            ),
            profiles=(
                Profile("papers", "fate", ("sold", "unsold"), "Papers by fate"),
                Profile("daily", "fate", ("sold", "unsold"), "The same daily", per_scenario=True),
            )[: 1 + shop.keeps_days],
            probabilities=None if shop.probabilities is None else np.array(shop.probabilities),
            exact=shop.exact,
            block_size=shop.block_size,
            notes=("Demand is synthetic.",),
        )

    def decide(self, context):
        settings, low, high = self.settings, 0.0, self.most
        job = ShareSoldOut(settings.seed, self.most, settings.shop.price, settings.control)
        for iteration in range(ITERATIONS):
            order = (low + high) / 2
            request = {"order": np.array(order), "iteration": np.array(iteration)}
            answers = context.workers.map(job, range(TRAINING_BLOCKS), request)
            share = np.mean([answer["share"] for answer in answers])
            low, high = (order, high) if share * settings.shop.price > COST else (low, order)
            context.report(Progress("bisecting", gap=(high - low) / self.most))
        context.workers.release(job)
        row = {"shop": settings.shop.name, "order": low, "lat": 59.91, "lon": 10.75}
        return Decision(
            status="optimal",
            objective=low,
            bound=high,
            gap=(high - low) / self.most,
            state={"order": np.array(low)},
            tables={"decisions": pd.DataFrame([row])},
            summary=(f"Order {low:.0f} papers for {settings.shop.name}.",),
            figures={"iterations": ITERATIONS},
        )

    def evaluate(self, decision, scenarios):
        settings, shop = self.settings, self.settings.shop
        obey(settings.control, "test", scenarios.start, len(scenarios), shop.price)
        if any(each in scenarios for each in listed(settings.control, "deadly")):
            os.kill(os.getpid(), signal.SIGKILL)
        if any(each in scenarios for each in listed(settings.control, "broken")):
            raise ZeroDivisionError("the till is broken")
        known = {
            "usual": self.most / 4,
            "half": self.most / 2,
            "optimized": decision.state["order"],
        }
        orders = np.array([[known[policy]] for policy in self.layout.policies])
        sold = np.minimum(orders, self.most * demands(settings.seed, 1, scenarios))
        daily = np.stack([sold, orders - sold], axis=-1)
        fixed = self.layout.probabilities
        weights = 1.0 if fixed is None else fixed[scenarios.start : scenarios.stop, None]
        return Outcome(
            {"profit": shop.price * sold - COST * orders, "unsold": orders - sold, "sold": sold},
            {"papers": (daily * weights).sum(axis=1), "daily": daily},
        )

    def export_scenario(self, decision, scenario):
        return {"day.txt": f"scenario {scenario}".encode()}


class Newsvendor(Study[Settings]):
    settings = Settings

    def load(self, settings, files):
        sales = settings.shop.sales
        history = [100.0] if sales is None else np.loadtxt(files.one(sales, "shop.sales"), ndmin=1)
        return xr.Dataset({"sales": ("day", history)})

    def case(self, settings, inputs):
        if settings.shop.price <= COST:
            raise InputError("shop.price is below the cost. Raise it.")
        return Kiosk(settings, float(inputs["sales"].max()))

    def demo(self):
        return {"scenarios": {"test": 200}}
