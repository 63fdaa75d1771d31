import pytest
from support import SEQUENTIAL, TWO


@pytest.fixture(params=[SEQUENTIAL, TWO], ids=["sequential", "two workers"])
def way(request):
    return request.param
