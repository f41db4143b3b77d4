import platform
import re

import pytest

import patchy_mpi as pm
from patchy_mpi.native import binding
from patchy_mpi.native import kernels as compiled
from patchy_mpi.native.compiler import optimised_module
from patchy_mpi.native.kernels import load_kernel
from patchy_mpi.native.target import target_machine
from support import run_python


@pytest.mark.slow
@pytest.mark.skipif(platform.machine() != "x86_64", reason="reads x86 assembly")
@pytest.mark.parametrize(
    ("name", "kernel", "instruction"),
    [
        ("eikonal", "iteration.kernels.rules.ellipsoid", "sqrtpd"),
        ("lqr", "scheme.search.bellman.score", "divpd"),
        ("lunar", "iteration.kernels.tabulated.relax", "divpd"),
    ],
)
def test_the_kernels_are_vector_code(monkeypatch, name, kernel, instruction):
    calls = []
    for module in (compiled, binding):
        monkeypatch.setattr(module, "load_kernel", lambda *call: calls.append(call) or load_kernel(*call))
    pm.solve(name, grid=20)
    call = next(call for call in calls if call[0] == kernel)
    assembly = target_machine().emit_assembly(optimised_module(*compiled.kernel_source(*call)))
    assert re.search(instruction + r"\s.*%[xyz]mm", assembly)


def test_a_warm_solve_does_not_import_the_compiler():
    pm.solve("zermelo", grid=30, patches=2)
    code = "import sys, patchy_mpi as pm; pm.solve('zermelo', grid=30, patches=2); print(*sys.modules)"
    loaded = run_python("-c", code).stdout.split()
    assert "llvmlite" in loaded and not {"numba", "scipy", "xarray", "mpi4py"} & set(loaded)
