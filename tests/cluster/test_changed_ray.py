"""A Ray that is not the one we know is refused before it can ask a cloud's metadata address.

Each test changes Ray inside the private node's process, through `sitecustomize`. In each, the code
that could make the request is replaced too, so that a failing test sends nothing either.
"""

import pytest

from fleetsweep.cluster import connect, head
from tests.support.runs import wait_until

pytestmark = pytest.mark.cluster

SITE = """
import pathlib, sys
if {head!r} in sys.orig_argv:
    import ray
    from ray._private import node, ray_constants, services, utils
    from ray._private.accelerators import tpu
    def trap(*arguments, **options):
        pathlib.Path({trap!r}).touch()
        sys.exit("trapped")
    {change}
"""


@pytest.fixture
def change_ray(tmp_path, monkeypatch):
    """Give a function that makes a change, and returns the file that `trap` would create."""

    def change(code):
        trap = tmp_path / "trapped"
        site = SITE.format(head=head.__name__, trap=str(trap), change=code)
        (tmp_path / "sitecustomize.py").write_text(site)
        monkeypatch.syspath_prepend(tmp_path)
        return trap

    return change


def refusal(recwarn):
    """The warning with which the pool falls back on this process."""
    with connect(1) as pool:
        [warning] = wait_until(
            lambda: pool.wait() or [w for w in recwarn if "Ray did not start" in str(w.message)]
        )
        assert pool.submit(abs, -1).result() == 1
    return str(warning.message)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ("del node.Node.start_api_server", "has no Node.start_api_server"),
        ("del ray_constants.ENABLE_RAY_CLUSTER", "ENABLE_RAY_CLUSTER"),
        ("del ray._private.node; sys.modules['ray._private.node'] = None", "ray._private.node"),
        ("ray.__version__ = '2.62.0'", "Ray 2.62.0 is untested"),
    ],
)
def test_a_changed_ray_is_refused_before_it_starts(change, cause, change_ray, recwarn):
    trapped = change_ray(f"ray.init = trap; {change}")
    message = refusal(recwarn)

    assert not trapped.exists()
    assert cause in message
    assert "pip install 'ray[default]==2.61.*'" in message


def test_a_ray_that_starts_its_dashboard_by_another_way_is_stopped(change_ray, recwarn):
    launch = "services.start_ray_process(['true'], 'dashboard', fate_share=False)"
    trapped = change_ray(f"ray.init = lambda **options: ({launch}, trap())")

    assert "tried to start its dashboard" in refusal(recwarn)
    assert not trapped.exists()


def test_a_machine_with_tpus_is_not_asked_about_them(change_ray):
    count = "tpu.TPUAcceleratorManager.get_current_node_num_accelerators"
    trapped = change_ray(f"tpu._get_tpu_metadata = trap; {count} = lambda: 4")
    with connect(1) as pool:
        pool.demand = 1
        wait_until(lambda: pool.wait() or pool.size or trapped.exists(), "a worker")

    assert not trapped.exists()
