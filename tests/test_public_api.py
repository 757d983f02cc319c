"""Every public function is documented, and its examples give what they show."""

import doctest
import inspect
import re

import pytest

import fleetsweep
from fleetsweep import studies

FUNCTIONS = {
    name: getattr(module, name)
    for module in (fleetsweep, studies)
    for name in module.__all__
    if inspect.isfunction(getattr(module, name))
}
MAIN = {"aggregate", "demo", "init", "inspect", "plan", "report", "run"}
WITH_EXAMPLES = MAIN | {name for name, each in FUNCTIONS.items() if ">>>" in (each.__doc__ or "")}


def section(function, heading):
    """The indented lines under a heading of the docstring."""
    found = re.search(rf"^{heading}:\n((?: +.*\n?)+)", inspect.getdoc(function), re.MULTILINE)
    return found[1] if found else ""


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", sorted(WITH_EXAMPLES))
def test_the_examples_run_in_an_empty_folder(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, names = inspect.getdoc(FUNCTIONS[name]), {"fleetsweep": fleetsweep}
    examples = doctest.DocTestParser().get_doctest(text, names, name, None, None)
    flags, report = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE, []
    results = doctest.DocTestRunner(verbose=False, optionflags=flags).run(
        examples, out=report.append
    )
    assert results.attempted
    assert not results.failed, "".join(report)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_every_argument_the_result_and_the_errors_are_explained(name):
    function = FUNCTIONS[name]
    explained = re.findall(r"^    \**(\w+): \S", section(function, "Args"), re.MULTILINE)
    assert sorted(explained) == sorted(inspect.signature(function).parameters)
    assert section(function, "Returns")
    assert section(function, "Raises")
