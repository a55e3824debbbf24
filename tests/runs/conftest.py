import pytest


@pytest.fixture(scope="session")
def small():
    """Makes the settings of a run that takes a fraction of a second."""

    def settings(epochs=3, data=None, **others):
        return {
            "data": {"n": 25, "beta": 1.6, "samples": 400, "batch_size": 50} | (data or {}),
            "trainer": {"max_epochs": epochs, "accelerator": "cpu"},
            "progress": False,
            **others,
        }

    return settings
