"""A case says by a field, and not by the words of a note, whether its data is generated."""

import pytest

from fleetsweep.studies import InputFiles
from fleetsweep.studies.registry import find_study
from tests.studies.relocation.instances import case_of, random_instance


@pytest.mark.parametrize(
    ("name", "more"),
    [
        ("relocation", {}),
        ("relocation", {"backtest": {"days": 1}}),
        ("routes", {}),
        ("routes", {"backtest": {"days": 1}}),
        ("staff", {}),
        ("incentives", {}),
    ],
)
def test_the_generated_city_is_synthetic(tmp_path, name, more):
    study = find_study(name)
    settings = study.settings.model_validate(study.demo() | more)
    case = study.case(settings, study.load(settings, InputFiles(tmp_path)))
    assert case.layout.synthetic is True


def test_an_instance_file_is_not(tmp_path):
    assert case_of(tmp_path, random_instance(0)).layout.synthetic is False
