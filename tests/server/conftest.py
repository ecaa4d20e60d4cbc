import pytest

from tests.support.served import served


@pytest.fixture(scope="package")
def sampled(samples):
    with served(samples) as client:
        yield client


@pytest.fixture(scope="package")
def norway(met):
    with served(met) as client:
        yield client
