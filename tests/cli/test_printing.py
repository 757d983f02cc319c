"""What the commands print around their results."""

import json
from pathlib import Path

import pandas as pd

from fleetsweep.reports.formats import Format
from fleetsweep.reports.plans import print_moves
from fleetsweep.reports.status import print_submitted

INSTANCE = Path(__file__).parents[2] / "examples" / "instance.toml"


def test_moves_keep_their_coordinates_to_the_metre(capsys):
    moves = pd.DataFrame({"to_lat": [59.912346], "count": [3]})
    print_moves(moves, Format.TABLE)
    assert capsys.readouterr().out.split()[-2:] == ["59.91235", "3"]
    print_moves(moves.head(0), Format.TABLE)
    assert capsys.readouterr() == ("", "No move pays now.\n")
    print_moves(moves.head(0), Format.CSV)
    assert capsys.readouterr() == ("to_lat,count\n", "")


def test_a_submitted_job_is_the_result_and_the_advice_is_not(capsys):
    print_submitted("job-1", "/my runs/a.zarr", None, Format.JSON)
    out, err = capsys.readouterr()
    assert json.loads(out) == {"job": "job-1", "store": "/my runs/a.zarr"}
    assert "fleetsweep aggregate '/my runs/a.zarr'" in err


def test_a_run_with_a_failure_prints_what_it_has_and_exits_1(shop, cli):
    shop.tell("broken", [3])
    ran = cli("run", shop.file, "--out", shop.store, "--workers", 0)
    assert ran.status == 1
    assert "Over 999 test days" in ran.out
    assert "1 of 1,000 test scenarios have no result" in ran.err
    assert "fleetsweep plan" not in ran.err


def test_tune_keeps_its_caveat_out_of_the_csv(shop, cli):
    search = ["--range=shop.price=2:4", "--trials=2", "--scenarios=5", "--workers=0"]
    ran = cli("tune", shop.file, *search, "--format=csv")
    assert (ran.status, len(ran.out.splitlines())) == (0, 3)
    assert "optimistic" in ran.err


def test_export_names_its_three_files(cli, tmp_path):
    ran = cli("export", INSTANCE, "--out", tmp_path / "model.cor")
    assert sorted(path.suffix for path in tmp_path.iterdir()) == [".cor", ".sto", ".tim"]
    assert all(str(path) in ran.err for path in tmp_path.iterdir())


def test_backtest_needs_a_day(shop, cli):
    refused = cli("backtest", shop.file, "--out", shop.store, "--test-days=0")
    assert refused.status == 2
    assert "--test-days is 0" in refused.err
