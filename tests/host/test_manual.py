import doctest
import re
from pathlib import Path

import numpy as np
import pytest

from jaxde._api import ask_tell, checkpoint, solve

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize("page", ["host.md", "checkpoints.md"])
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "docs" / page).read_text(encoding="utf-8"), re.DOTALL)
    assert blocks
    exec("\n".join(blocks), {})


@pytest.mark.slow
@pytest.mark.parametrize("module", [solve, checkpoint, ask_tell])
def test_docstring_examples(module):
    outcome = doctest.testmod(module)
    assert outcome.attempted
    assert not outcome.failed


def test_the_manual_names_every_saved_entry():
    text = (ROOT / "docs/checkpoints.md").read_text(encoding="utf-8")
    names = set()
    for path in (ROOT / "tests/checkpoints/data").glob("*.npz"):
        with np.load(path) as file:
            names |= {re.sub(r"_\d+$", "_0", name) for name in file}
    assert "population" in names
    assert [name for name in names if f"`{name}`" not in text] == []
