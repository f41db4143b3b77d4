"""The keys and option values of the release, shared by the tests of the library and of the command."""

import numbers

SUMMARY = {
    "converged": bool,
    "residual": numbers.Real,
    "error_estimate": numbers.Real,
    "discretisation_error": numbers.Real | None,
    "grid": list,
    "ranks": int,
    "rounds": int,
    "repaired": bool,
    "compiled": int,
    "warnings": list,
    "seconds": dict,
    "patches": list,
}
SECONDS = {"total", "coarse", "colouring", "solve", "check", "write"}
PATCH = {"owned", "computed", "seconds", "updates", "evaluations", "resumed"}
SETTINGS = {
    *("grid", "coarse", "patches", "controls", "scheme", "order", "overlap", "exact", "method", "tol"),
    *("max_iterations", "colouring", "boundary", "ao1", "ao2", "ao3", "levels", "threads"),
}
OPTIONS = [
    {"coarse": [11, 9], "controls": 16, "tol": 1e-8, "max_iterations": 5000, "threads": 2, "levels": 3},
    {"scheme": "refined", "order": 1, "overlap": "auto", "method": "patchy", "ao2": True},
    {"colouring": "balanced", "boundary": "coarse", "order": 2, "exact": True},
    {"scheme": "paper", "colouring": "paper", "overlap": 0, "boundary": "constraint", "ao2": False},
    {"scheme": "paper", "overlap": 3, "ao1": True, "ao3": 4},
    {"method": "dd"},
]
"""Each set solves `eikonal` on 2 patches of a 41 x 41 grid, and is recorded as it is given."""


def assert_summary(summary):
    for key, kind in SUMMARY.items():
        assert isinstance(summary[key], kind), key
    assert summary["converged"] and summary["seconds"].keys() >= SECONDS
    assert all(patch.keys() >= PATCH for patch in summary["patches"])
    assert sum(patch["owned"] for patch in summary["patches"]) == summary["grid"][0] * summary["grid"][1]
