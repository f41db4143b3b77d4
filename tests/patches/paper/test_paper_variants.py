"""The paper's baselines and switches each do what they say, and stay near the undivided solve."""

import functools
import threading

import numpy as np
import pytest

import closed_forms
import patchy_mpi as pm
from patchy_mpi.parallel import threads
from patchy_mpi.problem.builtin import BUILTIN
from support import ROOT, run_python, solve_json

# The paper's variants rightly warn of their errors, which these tests measure.
pytestmark = pytest.mark.filterwarnings("ignore::patchy_mpi.AccuracyWarning")

GRIDS = dict(grid=64, coarse=32)
PAPER_PATCHES = dict(scheme="paper", colouring="paper", overlap=0, patches=8)


@functools.cache
def solved(name, **options):
    return pm.solve(name, **(GRIDS | {"patches": 1} | options))


def gap(solution, reference):
    """The signed difference where the reference is finite. Both must be inf at the same nodes."""
    finite = np.isfinite(reference.values)
    assert np.array_equal(np.isfinite(solution.values), finite)
    return solution.values[finite] - reference.values[finite]


def counted(solution, key):
    return np.array([patch[key] for patch in solution.summary["patches"]])


def mesh(solution):
    return np.meshgrid(*[np.linspace(-2, 2, n) for n in solution.values.shape], indexing="ij")


@pytest.mark.parametrize("scheme", ["refined", "paper"])
@pytest.mark.parametrize("name", ["zermelo", "obstacles", "lunar"])
def test_dd_on_one_rank_equals_the_undivided_solve(name, scheme):
    classical = solved(name, scheme=scheme, method="dd", patches=3, tol=1e-10)
    assert np.abs(gap(classical, solved(name, scheme=scheme, tol=1e-10))).max() < 1e-6
    assert (classical.patches == (np.arange(64) * 3 // 64)[:, None]).all()
    assert classical.summary["rounds"] > 10


def test_dd_on_two_ranks_equals_the_undivided_solve(tmp_path):
    options = ["--method", "dd", "--scheme", "paper", "--grid", 64, "-o", tmp_path / "dd.h5"]
    summary = solve_json("zermelo", *options, ranks=2)
    assert summary["ranks"] == len(summary["patches"]) == 2 and summary["rounds"] > 10
    assert np.abs(gap(pm.load(tmp_path / "dd.h5"), solved("zermelo", scheme="paper"))).max() < 1e-6


@pytest.mark.parametrize(
    ("name", "options"),
    [("fan", {}), ("lunar", {}), ("zermelo", {"scheme": "paper"}), ("obstacles", {"ao2": False})],
)
def test_two_threads_equal_one(name, options):
    threads._pool.cache_clear()  # only new threads are profiled
    started = set()
    threading.setprofile(lambda *event: started.add(threading.get_ident()))
    try:
        threaded = pm.solve(name, **GRIDS, patches=1, threads=2, **options)
    finally:
        threading.setprofile(None)
    assert started
    assert np.abs(gap(threaded, solved(name, **options))).max() < 1e-6


def test_the_papers_colouring_shares_out_the_target_and_not_the_area():
    paper, balanced = (solved("zermelo", patches=8, colouring=how) for how in ("paper", "balanced"))
    radius = np.hypot(*mesh(paper))
    on_shore = np.bincount(paper.patches[(radius > 0.42) & (radius < 0.56)], minlength=8)
    assert on_shore.min() > 0.5 * on_shore.mean()
    sizes, even_sizes = counted(paper, "owned"), counted(balanced, "owned")
    assert sizes.max() > 1.5 * sizes.mean() and even_sizes.max() < 1.25 * even_sizes.mean()
    assert np.abs(gap(paper, solved("zermelo"))).mean() < 1e-3


def test_no_overlap_computes_each_node_once_and_is_less_accurate():
    bare, wide = (solved("eikonal", patches=8, overlap=overlap) for overlap in (0, 3))
    assert np.array_equal(counted(bare, "computed"), counted(bare, "owned"))
    assert (counted(wide, "computed") > counted(wide, "owned")).all()
    bare_error, wide_error = (np.abs(gap(each, solved("eikonal"))).mean() for each in (bare, wide))
    assert 10 * wide_error < bare_error < 5e-3


@pytest.mark.parametrize("name", ["eikonal", "zermelo"])
def test_a_state_constraint_only_raises_values_where_coarse_values_would_be_exact(name):
    # With equal grids the coarse values are the undivided solution, so only the constraint can add an error.
    reference = solved(name, scheme="paper", coarse=64)
    dirichlet, constrained = (
        gap(solved(name, coarse=64, boundary=boundary, **PAPER_PATCHES), reference)
        for boundary in ("coarse", "constraint")
    )
    assert np.abs(dirichlet).max() < 1e-6
    assert constrained.min() > -1e-6 and 1e-4 < constrained.mean() < 0.05


def test_ao1_starts_from_the_coarse_values():
    cold, warm = (solved("zermelo", scheme="paper", coarse=64, ao2=False, ao1=on) for on in (False, True))
    assert counted(warm, "updates").sum() < counted(cold, "updates").sum() / 5
    refined_from_coarse = solved("zermelo", scheme="paper", ao1=True)
    assert np.abs(gap(refined_from_coarse, solved("zermelo", scheme="paper"))).max() < 1e-6


@pytest.mark.parametrize("name", ["eikonal", "fan", "zermelo"])
def test_ao2_saves_updates_and_changes_nothing(name):
    natural, causal = solved(name, scheme="paper", ao2=False), solved(name, scheme="paper")
    assert counted(natural, "updates").sum() > 5 * counted(causal, "updates").sum()
    assert np.abs(gap(natural, causal)).max() < 1e-6


@pytest.mark.parametrize("name", ["eikonal", "zermelo"])
def test_ao3_scans_fewer_controls_and_never_lowers_a_value(name):
    reduced, full = solved(name, scheme="paper", ao3=4), solved(name, scheme="paper")
    assert counted(reduced, "evaluations").sum() < 0.75 * counted(full, "evaluations").sum()
    assert gap(reduced, full).min() > -1e-6 and gap(reduced, full).mean() < 5e-3


def test_ao3_is_refused_for_controls_that_are_no_directions():
    with pytest.raises(pm.InputError, match="Directions"):
        solved("lunar", ao3=4)


@pytest.mark.parametrize("name", ["eikonal", "fan", "zermelo"])
def test_all_add_ons_together_stay_near_the_undivided_solve(name):
    together = solved(name, ao1=True, ao3=4, **PAPER_PATCHES)
    assert np.abs(gap(together, solved(name, scheme="paper"))).mean() < 0.03


def unreachable_and_reachable(name, x):
    """Nodes that are surely one or the other."""
    nowhere = np.zeros(x[0].shape, bool)
    if name == "obstacles":
        disc = np.hypot(x[0] + 1, x[1] - 1) - 0.4
        box = np.maximum(np.abs(x[0] - 1) - 0.2, np.abs(x[1] + 0.5) - 0.7)
        return np.minimum(disc, box) < 0, np.minimum(disc, box) > 0.1
    if name == "lunar":
        switch = np.abs(closed_forms.lunar_switch(*x))
        return switch > 2.3, switch < 1.6
    if name == "lqr":  # on [-1, 1]^2, where full braking takes a distance of y^2 / 6
        stop = np.abs(x[0] / 2 + x[1] * np.abs(x[1]) / 24)
        return stop > 1.1, stop < 0.85
    if name == "air3d":  # far ahead of the evader, with the same heading and speed, nothing can catch it
        x, y, heading = (x[0] + 2) * 6.5 - 6, x[1] * 5, x[2] + 2
        return (x > 15) & (heading == 0), np.hypot(x, y) < 5
    return nowhere, ~nowhere


LARGEST_VALUES = dict(
    eikonal=2.5, fan=15, zermelo=20, obstacles=3, lunar=6, lqr=4, eikonal3d=3.3, fan3d=15, brockett=1, air3d=5
)


@pytest.mark.parametrize(
    ("name", "scheme"),
    [(name, "refined") for name in BUILTIN]
    + [(name, "paper") for name, make in BUILTIN.items() if make().disturbances is None],  # it has no games
)
def test_every_built_in_has_inf_and_no_big_number_where_unreachable(name, scheme):
    # These grids have no node close to where Fan's speed vanishes, and its value is rightly huge.
    grids = dict(grid=61, coarse=31) if BUILTIN[name]().domain.dim == 2 else dict(grid=21, coarse=13)
    solution = solved(name, scheme=scheme, patches=4, **grids)
    unreachable, reachable = unreachable_and_reachable(name, mesh(solution))
    assert (solution.values[unreachable] == np.inf).all()
    assert np.isfinite(solution.values[reachable]).all()
    finite = solution.values[solution.values != np.inf]
    assert finite.min() >= 0 and finite.max() < LARGEST_VALUES[name]


def test_the_reproduction_shows_what_did_not_run_and_continues_where_it_stopped(tmp_path):
    def reproduce(*options):
        script = ROOT / "scripts" / "reproduce_paper.py"
        result = run_python(script, "--quick", "--tables", "lqr", "--folder", tmp_path, *options)
        assert result.returncode == 0, result.stderr
        return result.stdout

    assert "| defaults | not run |" in reproduce("--minutes", 0)
    assert "| defaults | stopped at 0.01 s |" in reproduce("--cell-seconds", 0.01)
    measured = reproduce()
    assert "2 of 2 cells are measured" in measured
    assert reproduce("--minutes", 0) == measured
