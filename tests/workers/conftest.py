import pytest

from tests.workers.servers import Folder, Valkey
from tests.workers.site import Puppet


@pytest.fixture(scope="module")
def valkey_server(tmp_path_factory):
    server = Valkey(tmp_path_factory.mktemp("valkey"))
    yield server
    server.stop()


@pytest.fixture
def valkey(valkey_server):
    if valkey_server.process.poll() is not None:
        valkey_server.start()
    valkey_server.empty()
    return valkey_server


@pytest.fixture(params=["folder", "valkey"])
def place(request, tmp_path):
    """An empty store of each kind."""
    if request.param == "folder":
        return Folder(tmp_path / "store")
    return request.getfixturevalue("valkey")


@pytest.fixture
def store(place):
    return place.address


@pytest.fixture
def spawn(store):
    """Start a worker in a process of its own."""
    puppets = []

    def start(**options):
        puppets.append(Puppet(store, **options))
        return puppets[-1]

    yield start
    for puppet in puppets:
        puppet.kill()
