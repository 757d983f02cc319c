"""The relocation study on real data, as whole commands with Ray's start included.

    python benchmarks/relocation.py DATA CASES [defaults] [tree] [los-angeles]

DATA has the folders `oslo` and `la-metro` with the operators' trip files, and CASES has
`thesis-size.json`. Nothing else should be running.
"""

import argparse
import json
import tempfile
from functools import partial
from pathlib import Path

from commands import MODEL_ALONE, Bench

from fleetsweep.reports.formats import print_table


def defaults(bench: Bench) -> list[dict]:
    bench.init("oslo/trips-*")
    return [
        bench.timed("Oslo", *MODEL_ALONE) | bench.gains(),
        bench.timed("demo", command=("demo",)) | bench.gains(),
    ]


def tree(cases: Path, bench: Bench) -> list[dict]:
    instance = json.dumps(str(cases.resolve() / "thesis-size.json"))
    bench.study.write_text(f'study = "relocation"\ninstance = {instance}\n')
    model = ("relocation.model=tree", "relocation.move_before=[1]", 'policies=["none","optimized"]')
    limits = ("solve.gap=0.01", "solve.time_limit=55", "risk.measure=var", "risk.alpha=0.9")
    return [
        bench.timed(f"VaR at weight {weight}", *model, *limits, f"risk.weight={weight}")
        for weight in (0.0, 0.25, 0.5, 0.75)
    ]


def los_angeles(bench: Bench) -> list[dict]:
    bench.init("la-metro/*.zip")
    size = ("scenarios.train=1000", "demand.period_minutes=120", *MODEL_ALONE)
    overnight = 'policies=["none","proportional","optimized"]'
    policy = ("relocation.model=policy", f"relocation.move_before={list(range(12))}")
    return [
        bench.timed("two-stage", *size, overnight) | bench.against("none"),
        bench.timed("policy, a quarter of the fleet", *size, *policy, "fleet.scale=0.25")
        | bench.against("none")
        | bench.against("overnight"),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("cases", type=Path)
    parser.add_argument("parts", nargs="*")
    arguments = parser.parse_args()
    parts = {
        "defaults": defaults,
        "tree": partial(tree, arguments.cases),
        "los-angeles": los_angeles,
    }
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(arguments.data, Path(folder))
        for name in arguments.parts or parts:
            print_table(parts[name](bench), title=f"\n{name}")


if __name__ == "__main__":
    main()
