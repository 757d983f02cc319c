import pytest

import fleetsweep
from fleetsweep.results.cases import stored_cases


@pytest.fixture(scope="session")
def pricing_demo(tmp_path_factory):
    store = tmp_path_factory.mktemp("dynamic-pricing") / "demo.zarr"
    fleetsweep.demo("dynamic-pricing", store, workers=0)
    return store


@pytest.fixture(scope="session")
def solved(pricing_demo):
    [stored] = stored_cases(pricing_demo)
    return stored
