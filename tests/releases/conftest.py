"""An example that several releases share, letter for letter, is run for one of them."""

from pathlib import Path

import pytest


@pytest.fixture(autouse=True)
def skip_repeated_examples(request):
    if request.node.originalname == "test_the_docs_examples_run":
        name = f"examples/{request.getfixturevalue('page')}.txt"
        own = request.path.parent / name
        others = (file for file in Path(__file__).parent.glob(f"*/{name}") if file > own)
        if own.read_text() in map(Path.read_text, others):
            pytest.skip("another release runs the same example")
