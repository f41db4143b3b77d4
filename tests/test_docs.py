"""The Python in the documentation runs: each page's blocks in order, in an empty folder."""

import re

import pytest

from support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^(<!-- not run -->\s*\n)?```python\n(.*?)^```", re.MULTILINE | re.DOTALL)


def blocks_in(text):
    """The code to run, padded so that a traceback gives the page's line numbers."""
    return ["\n" * text.count("\n", 0, m.start(2)) + m[2] for m in BLOCK.finditer(text) if not m[1]]


def test_a_marked_block_is_left_out():
    assert blocks_in("<!-- not run -->\n```python\na\n```\n```sh\nb\n```\n```python\nc\n```\n") == [
        "\n" * 8 + "c\n"
    ]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_code_runs(page, tmp_path, monkeypatch):
    pytest.importorskip("matplotlib").use("agg")
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for block in blocks_in(page.read_text(encoding="utf-8")):
        exec(compile(block, str(page), "exec"), namespace)
    pytest.importorskip("matplotlib.pyplot").close("all")
