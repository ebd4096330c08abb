import pytest

from ensemble.io import fdsn
from ensemble.watch import running
from ensemble.watch.watcher import Watcher
from tests.watch.agency import SharedClock, at, ridgecrest, serving
from tests.watch.desk import Desk
from tests.watch.sites import without_a_model


@pytest.fixture(scope="module", autouse=True)
def _direct_and_impatient():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("no_proxy", "127.0.0.1")
        patch.setattr(fdsn, "FIRST_WAIT_SECONDS", 0.0)
        yield


@pytest.fixture
def no_model(monkeypatch):
    monkeypatch.setattr(Watcher, "_make", without_a_model)
    monkeypatch.setattr(running, "rehearse", lambda: None)


@pytest.fixture
def desk(tmp_path, no_model):
    return Desk(tmp_path)


@pytest.fixture
def agency():
    with serving(ridgecrest(SharedClock(at("2019-07-04T17:00")))) as served:
        yield served
