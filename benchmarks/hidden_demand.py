"""How near fitted rates come to the truth, in simulated cities that lose requests.

python -m benchmarks.hidden_demand
"""

import tempfile
from pathlib import Path

import pandas as pd

from tests.scenarios.scarce_city import EVIDENCE, simulate


def main() -> None:
    rows = []
    for seed in range(10):
        with tempfile.TemporaryDirectory() as folder:
            city = simulate(Path(folder), seed)
            for evidence in EVIDENCE:
                rates, total = city.fitted(evidence), city.truth.sum()
                rows.append((evidence, abs(rates - city.truth).sum() / total, rates.sum() / total))
    table = pd.DataFrame(rows, columns=["evidence", "error", "share of true demand"])
    print(table.groupby("evidence", sort=False).agg(["mean", "min", "max"]).round(3).to_string())


if __name__ == "__main__":
    main()
