"""The pricing study beside Soppert's figures, in one process. Times are CPU seconds.

    python benchmarks/pricing.py [DATA] [--parts cities long-windows ...] [--zones 9 16 25]

DATA has the folder `oslo` with the operator's trip files. Without it, that part is left out.
"""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
import xarray as xr

import fleetsweep
from fleetsweep.core.workers import Context, InProcess
from fleetsweep.reports.formats import print_table
from fleetsweep.studies.pricing.study import Pricing

DAYS = 1000
NO_HURRY = 86_400.0
# The paper's Table 10 without noise: gain in percent by zones, for 2, 4, 6 and 8 sixths of demand.
PAPER = {
    ("rolling", 1): {
        9: (5.6, 8.1, 10.1, 10.8),
        16: (5.7, 9.5, 11.8, 13.6),
        25: (6.2, 9, 11.4, 13.4),
    },
    ("value-function", 1): {
        9: (11.4, 13.4, 12.9, 13.0),
        16: (13.0, 14.1, 14.9, 15.2),
        25: (14.3, 14.2, 14.2, 14.9),
    },
    ("value-function", 4): {
        9: (14.4, 14.0, 13.3, 13.0),
        16: (13.7, 14.8, 15.3, 15.7),
        25: (14.6, 14.7, 14.8, 15.5),
    },
}


def paper_case(zones, sixths, policy, train=None, seconds=NO_HURRY, **pricing):
    settings = {
        "study": "pricing",
        "policies": ["uniform", policy],
        "pricing": {"paper_zones": zones, **pricing},
        "demand": {"scale": sixths / 6},
        "scenarios": {"train": train},
        "solve": {"time_limit": seconds},
    }
    return Pricing().case(Pricing.settings.model_validate(settings), xr.Dataset())


def decide(case):
    started = time.process_time()
    decision = case.decide(Context(InProcess()))
    return decision, round(time.process_time() - started, 1)


def gain(case, decision):
    """In percent of the baseline's profit, with its paired 95% interval."""
    base, other = case.evaluate(decision, range(DAYS)).metrics["profit"]
    gains = 100 * (other - base) / base.mean()
    return f"{gains.mean():.2f} ± {1.96 * gains.std(ddof=1) / np.sqrt(DAYS):.2f}"


def measure(zones, sixths, policy, horizon=1, **options):
    case = paper_case(zones, sixths, policy, noise=0.2, horizon=horizon, **options)
    decision, seconds = decide(case)
    base = case.problem.market.mean_profit(case.problem.market.uniform())
    published = PAPER.get((policy, horizon), {}).get(zones)
    for sentence in decision.summary:
        if " stopped " in sentence:
            print(f"{zones} zones, {sixths}/6: {sentence}", flush=True)
    return {
        "zones": zones,
        "ratio": f"{sixths}/6",
        "policy": policy + f", H = {horizon}" * (policy in ("rolling", "value-function")),
        "gain %": f"{100 * (decision.objective / base - 1):.2f}",
        "paper": published[sixths // 2 - 1] if published else None,
        "bound %": f"{100 * (decision.bound / base - 1):.2f}",
        "noise 0.2": gain(case, decision),
        "seconds": seconds,
    }


def cities(options):
    policies = ("rolling", "value-function", "local-search")
    return [measure(*city, policy) for city in options.cities for policy in policies]


def long_windows(options):
    limit = {"max_nodes": options.max_nodes} if options.max_nodes else {}
    return [measure(*city, "value-function", horizon=4, **limit) for city in options.cities]


def whole_day(options):
    policies = ("relaxed-trip", "relaxed-origin", "exact")
    return [measure(9, 2, policy, seconds=30.0) for policy in policies]


def large(options):
    """Florence's size, with the paper's 20 pieces and the 1,000 samples that it timed."""
    return [
        measure(59, 4, "value-function", pieces=20, samples=1000),
        measure(59, 4, "value-function"),
        measure(59, 4, "local-search"),
    ]


def walking(options):
    """Whole customers who walk 300 m in zones of 1 km², under tables planned three ways."""
    truth = paper_case(25, 4, "local-search", walk_km=0.3)
    plans = {
        "mean day, infinite coverage": paper_case(25, 4, "local-search"),
        "mean day, constant coverage": truth,
        "1,000 training days": paper_case(25, 4, "local-search", train=1000, walk_km=0.3),
    }
    return [
        {"planned on": name, "gain %": gain(truth, decide(case)[0])} for name, case in plans.items()
    ]


def oslo(options):
    """The file that `init` writes, as it is and with half the fleet."""
    if options.data is None:
        return []
    with tempfile.TemporaryDirectory() as folder:
        study, store = Path(folder, "oslo.toml"), Path(folder, "oslo.zarr")
        fleetsweep.init(sorted(options.data.glob("oslo/trips-*")), study, study="pricing")
        fleetsweep.run(study, store, sweep={"fleet.scale": [1.0, 0.5]}, workers=0)
        rows = fleetsweep.aggregate(store).to_dict("records")
    return [
        {
            "fleet.scale": row["fleet.scale"],
            "policy": row["policy"],
            "profit": row["mean"],
            "gain": f"{row['gain']:.2f} ± {row['gain_ci_high'] - row['gain']:.2f}"
            * (row["policy"] != "uniform"),
        }
        for row in rows
    ]


PARTS = {
    part.__name__.replace("_", "-"): part
    for part in (cities, long_windows, whole_day, large, walking, oslo)
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="?", type=Path)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--zones", nargs="+", type=int, default=[9, 16, 25])
    parser.add_argument("--sixths", nargs="+", type=int, choices=[2, 4, 6, 8], default=[2])
    parser.add_argument("--max-nodes", type=int, help="for each of the long windows")
    options = parser.parse_args()
    options.cities = [(zones, sixths) for sixths in options.sixths for zones in options.zones]
    # Compiling is not timed.
    decide(paper_case(5, 2, "local-search"))
    for name in options.parts:
        if rows := PARTS[name](options):
            print(f"\n{name}", flush=True)
            print_table(rows)


if __name__ == "__main__":
    main()
