import pytest

from tests.lab.elasticsearch import Elasticsearch
from tests.lab.lab import memory_folder, running_lab
from tests.lab.scene import Scene, install

LONGEST_FIRST = ("soak", "bulk", "install", "isolation", "agreement", "sessions", "forecasts", "leadership", "expiry")


@pytest.fixture(scope="session")
def lab():
    with running_lab(memory_folder()) as lab:
        install(lab.kubernetes)
        yield lab


@pytest.fixture
def scene(lab):
    scene = Scene(lab)
    yield scene
    logs = "".join(operator.log for operator in scene.operators if hasattr(operator, "process"))
    scene.close()
    print(logs[-20_000:])
    assert "unexpectedly" not in logs
    assert lab.elasticsearch.password not in logs


@pytest.fixture
def elasticsearch(scene):
    return scene.elasticsearch


@pytest.fixture
def kubectl(scene):
    return lambda *arguments, **options: scene.kubernetes.kubectl("-n", scene.home, *arguments, **options)


@pytest.fixture(scope="session")
def _second_server(lab):
    server = Elasticsearch(lab.sandbox, lab.certificates, "second-elasticsearch")
    server.launch()
    server.await_start()
    return server


@pytest.fixture
def second(_second_server):
    """Another real Elasticsearch. It is emptied first, since the last test's operator outlived its fixture."""
    _second_server.reset()
    return _second_server


def pytest_collection_modifyitems(items):
    """Puts the longest files first and the unit tests last, so that short files fill the gaps at the end."""
    ranks = {f"test_{name}.py": rank for rank, name in enumerate(LONGEST_FIRST)}
    items.sort(key=lambda item: ("unit" in item.path.parts, ranks.get(item.path.name, len(ranks))))
