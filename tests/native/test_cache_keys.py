"""A kernel's key follows every source that shapes it, wherever that has moved, and few others."""

import ast
import shutil
from pathlib import Path

import pytest

from patchy_mpi.native import kernels, sources
from patchy_mpi.storage.layout import Copies
from support import ROOT

PACKAGE = ROOT / "patchy_mpi"


def module_of(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts)


def imported_by(module):
    """By Python's own parser, in any form of import."""
    for node in ast.walk(ast.parse(Path(ROOT, *module.split(".")).with_suffix(".py").read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            home = ".".join([*module.split(".")[: -node.level], *filter(None, [node.module])])
            yield from (home, *(f"{home}.{alias.name}" for alias in node.names))


def test_every_import_of_compiled_code_is_followed():
    modules = {module_of(path) for path in PACKAGE.rglob("*.py")}
    compiled = {module for module in modules if "patchy_mpi.native.compiler" in imported_by(module)}
    assert len(compiled) > 10 and "patchy_mpi.native.user_code" in compiled
    for module in sources.reached_from(*compiled):
        assert set(imported_by(module)) & modules <= set(sources.reached_from(module)), module


@pytest.fixture
def copy(tmp_path, monkeypatch):
    monkeypatch.setattr(sources, "ROOT", tmp_path)
    monkeypatch.setattr(kernels, "load_function", lambda name, description, build: description)
    yield shutil.copytree(PACKAGE, tmp_path / "patchy_mpi", ignore=shutil.ignore_patterns("__pycache__"))
    forget()


def forget():
    sources._read.cache_clear()
    sources.source_digest.cache_clear()


def test_an_edit_changes_the_key_of_just_the_kernels_that_it_shapes(copy, monkeypatch):
    def key():
        forget()
        monkeypatch.setattr(kernels, "_kernels", {})
        return kernels.load_kernel("storage.kernels.copy", Copies(**dict.fromkeys(Copies.__annotations__)))

    def matters(name):
        before = key()
        (copy / name).write_text((copy / name).read_text() + "# edited\n")
        return key() != before

    shaping = ["storage/kernels.py", "storage/layout.py", "scheme/layout.py", "native/simd.py"]
    shaping += ["native/structs.py", "native/primitives.py", "native/compiler.py", "native/target.py"]
    others = ["native/user_code.py", "native/cache.py", "storage/writer.py", "cli/main.py"]
    assert [name for name in shaping + others if matters(name)] == shaping
