import pytest


@pytest.fixture
def no_design(monkeypatch):
    """Keep every condition out of adaptive's model, as releases up to 0.3 did."""
    monkeypatch.setattr("lca_pipeline.derivatives.cleaning.joined_design", lambda x, *_: x[:, :0])
