import faulthandler
import gc
import sys

import pytest

import jungle_stm as stm

SECONDS_PER_TEST = 120


@pytest.fixture(autouse=True)
def clean_runtime(request):
    """Ends a test that hangs, and fails one that leaves a transaction open."""
    if not request.node.get_closest_marker("packaging"):
        faulthandler.dump_traceback_later(SECONDS_PER_TEST, exit=True, file=sys.__stderr__)
    yield
    faulthandler.cancel_dump_traceback_later()
    assert not stm.in_transaction()


@pytest.fixture(
    params=[
        ("sc", "records"),
        ("relaxed", "records"),
        ("rmo", "global-lock"),
        ("relaxed", "global-lock"),
    ],
    ids="-".join,
)
def every_engine(request):
    gc.collect()
    with stm.using(*request.param):
        yield


@pytest.fixture
def busy_switching():
    """Makes threads take turns in the middle of transactions."""
    before = sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    yield
    sys.setswitchinterval(before)
