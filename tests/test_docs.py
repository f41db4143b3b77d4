"""The documentation is true where a program can tell: its Python runs, and what it names exists."""

import contextlib
import functools
import io
import re

import pytest

from patchy_mpi.cli.main import COMMANDS, main
from support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
PAGES_THAT_TEACH_BY_CODE = {"README", "tutorial", "reference", "results", "pictures", "file-format"}
PYTHON_BLOCK = re.compile(r"^(<!-- not run -->\s*\n)?```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
ANY_BLOCK = re.compile(r"^```.*?^```", re.MULTILINE | re.DOTALL)
LINK = re.compile(r"\]\((?!\w+:)([^)#\s]*)(?:#([^)\s]*))?\)")
COMMAND_LINE = re.compile(r"(?:patchy-mpi|-m patchy_mpi) ([a-z]+)\b(?!:)((?:\\\n|[^\n`#|])*)")
SCRIPT_LINE = re.compile(r"(scripts/\w+\.py)((?:\\\n|[^\n`#|])*)")
FLAG = re.compile(r"(?<![\w-])--?[a-z][\w-]*")
OWN_PATH = re.compile(r"(?<![\w/.-])(?:scripts|tests|examples|jobs|docs)/[\w/.-]*\w(?![\w/.-]*[*<])")


def text_of(page):
    return page.read_text(encoding="utf-8")


def blocks_in(text):
    """The code to run, padded so that a traceback gives the page's line numbers."""
    return ["\n" * text.count("\n", 0, m.start(2)) + m[2] for m in PYTHON_BLOCK.finditer(text) if not m[1]]


def anchors_in(text):
    """As GitHub derives them from the headings."""
    headings = re.findall(r"^#+ (.*)", ANY_BLOCK.sub("", text), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@functools.cache
def flags_of(command):
    with contextlib.redirect_stdout(io.StringIO()) as printed, pytest.raises(SystemExit):
        main([command, "--help"])
    return set(FLAG.findall(printed.getvalue()))


def broken_links(text, page):
    for name, anchor in LINK.findall(ANY_BLOCK.sub("", text)):
        target = page.parent / name if name else page
        if not target.exists() or (anchor and anchor not in anchors_in(text_of(target))):
            yield f"{name}#{anchor}"


def missing_files(text, page):
    return (name for name in OWN_PATH.findall(text) if not (ROOT / name).exists())


def unknown_commands_and_flags(text, page):
    for command, rest in COMMAND_LINE.findall(text):
        if command in COMMANDS:
            yield from (f"{command} {flag}" for flag in FLAG.findall(rest) if flag not in flags_of(command))
        else:
            yield command
    for script, rest in SCRIPT_LINE.findall(text):
        source = text_of(ROOT / script) if (ROOT / script).exists() else ""
        yield from (f"{script} {flag}" for flag in FLAG.findall(rest) if f'"{flag}"' not in source)


FAULTS = {
    broken_links: ("[a](no.md) [b](#no) [c](docs/method.md) [d](https://x.org)", ["no.md#", "#no"]),
    missing_files: ("`scripts/no.py`, tests/support.py.", ["scripts/no.py"]),
    unknown_commands_and_flags: (
        "`patchy-mpi sovle`\npatchy-mpi info -1,2 --json --jsno\nscripts/benchmark.py --quick --slow",
        ["sovle", "info --jsno", "scripts/benchmark.py --slow"],
    ),
}
"""Each check, with a faulty text and what it must find there."""
PAGES_WITH_CODE = [page for page in PAGES if blocks_in(text_of(page))]


@pytest.mark.parametrize("check", FAULTS, ids=lambda check: check.__name__)
def test_no_page_has(check):
    faulty_text, planted = FAULTS[check]
    assert list(check(faulty_text, PAGES[0])) == planted
    assert [(page.name, fault) for page in PAGES for fault in check(text_of(page), page)] == []


def test_a_marked_block_is_left_out():
    text = "<!-- not run -->\n```python\na\n```\n```sh\nb\n```\n```python\nc\n```\n"
    assert blocks_in(text) == ["\n" * 8 + "c\n"]


def test_the_pages_that_teach_by_code_have_some_that_runs():
    assert {page.stem for page in PAGES_WITH_CODE} >= PAGES_THAT_TEACH_BY_CODE


@pytest.mark.parametrize("page", PAGES_WITH_CODE, ids=lambda page: page.name)
def test_the_code_runs(page, tmp_path, monkeypatch):
    """A page's blocks run in order, in an empty folder."""
    pytest.importorskip("matplotlib").use("agg")
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for block in blocks_in(text_of(page)):
        exec(compile(block, str(page), "exec"), namespace)
    pytest.importorskip("matplotlib.pyplot").close("all")
