from importlib.metadata import version
from platform import python_version

import pytest
from packaging.requirements import Requirement

from fleetsweep import InputError
from fleetsweep.cluster.shipping import packages_to_install, requirements

NEEDED = requirements(["s3"])
HERE = {each.name: version(each.name) for each in NEEDED}


def test_only_what_is_missing_or_too_old_is_installed():
    assert packages_to_install(NEEDED, python_version(), [HERE]) == []
    nodes = [HERE, HERE | {"s3fs": None}, HERE | {"zarr": "2.18"}]
    lacking = packages_to_install(NEEDED, python_version(), nodes)
    assert sorted(lacking) == [f"s3fs=={HERE['s3fs']}", f"zarr=={HERE['zarr']}"]


def test_a_mismatch_of_ray_or_python_is_named():
    needed = [Requirement("ray>=2.61,<2.62")]
    with pytest.raises(
        InputError, match=f"has Python 3.9.1 and this machine has Python {python_version()}"
    ):
        packages_to_install(needed, "3.9.1", [HERE])
    with pytest.raises(InputError, match=r"has Ray 2\.9\.0 and this machine"):
        packages_to_install(needed, python_version(), [HERE | {"ray": "2.9.0"}])
    with pytest.warns(UserWarning, match=r"has Ray 2\.999\.0"):
        packages_to_install(needed, python_version(), [HERE | {"ray": "2.999.0"}])
