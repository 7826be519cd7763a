from pathlib import Path

import pytest

# Delta bands give each model's responses deterministic errors to compare.
_EXPECTED = "ignore:The delta method takes the latent factors' basis as known"


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """The whole contract is interface, and ordinary use must raise no warning."""
    for item in items:
        if Path(__file__).parent in item.path.parents:
            item.add_marker(pytest.mark.interface)
            own = [mark.args[0] for mark in item.iter_markers("filterwarnings")]
            rules = ("error::UserWarning", "error::RuntimeWarning", _EXPECTED, *own)
            for rule in rules:
                item.add_marker(pytest.mark.filterwarnings(rule))
