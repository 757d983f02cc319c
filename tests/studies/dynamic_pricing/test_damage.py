"""Quotes, when any one file of their store is damaged."""

import random
import shutil

import pytest

from fleetsweep import quote
from tests.storage.harms import HARMS, assert_right_or_named, harm, one_file_of_each_kind
from tests.support.runs import files_of


def prices(store):
    return quote(store, (30.0, -40.0), [(30.001, -40.0), (30.0, -40.002)], "08:00").to_csv()


@pytest.mark.parametrize("how", HARMS)
def test_a_quote_is_right_or_names_the_damage(pricing_demo, tmp_path, how):
    right = {"quote": prices(pricing_demo)}
    drawn = one_file_of_each_kind(pricing_demo, random.Random(0))
    for number, file in enumerate(drawn[HARMS.index(how) :: len(HARMS)]):
        # Each copy has its own path, because `quote` remembers the stores that it has read.
        store = shutil.copytree(pricing_demo, tmp_path / f"{number}.zarr")
        key = file.relative_to(pricing_demo).as_posix()
        harm(store / key, how, tmp_path / "outside")
        before = files_of(store)
        assert_right_or_named({"quote": prices}, store, right, key)
        assert files_of(store) == before
