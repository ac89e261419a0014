import sys

import pytest

pytest.register_assert_rewrite("harness")

from harness.pki import Pki  # noqa: E402
from harness.schemas import check_traffic  # noqa: E402
from harness.site import Site  # noqa: E402


@pytest.fixture(scope="session")
def pki(tmp_path_factory):
    return Pki(tmp_path_factory.mktemp("pki"))


@pytest.fixture
def site(tmp_path, pki):
    """Everything that a test starts is stopped after it, and all its traffic is validated."""
    with Site(tmp_path, pki) as world:
        yield world
        for child in world.children:
            print(f"--- {type(child).__name__}\n{child.log[-6000:]}", file=sys.stderr)
    for cloud in world.clouds:
        check_traffic(cloud)
