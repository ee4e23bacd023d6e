import pytest


@pytest.fixture(autouse=True)
def own_models_are_forgotten(forget_own_models):
    pass
