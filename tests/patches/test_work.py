"""What more patches cost, counted in nodes and updates: the overlap, the exchange and the repair."""

import json

import numpy as np
import pytest

import patchy_mpi as pm
from patchy_mpi.cli.main import main
from patchy_mpi.patches import plan
from patchy_mpi.run import advice, job
from problems import boat, largest_difference, random_boat
from support import ROOT
from validation_problems import CASES

pytestmark = pytest.mark.filterwarnings("ignore::patchy_mpi.AccuracyWarning")
CAR, VARYING = (ROOT / "scripts/problems" / name for name in ("car.py", "varying_speed.py"))


def total(solution, key):
    return sum(patch[key] for patch in solution.summary["patches"])


@pytest.mark.parametrize(("name", "order"), [("obstacles", 1), ("zermelo", 2)])
def test_the_middle_grid_narrows_the_overlap_at_little_loss(monkeypatch, name, order):
    options = dict(grid=720, coarse=60, order=order)
    whole, narrow = pm.solve(name, **options), pm.solve(name, patches=24, **options)
    monkeypatch.setattr(plan, "FEW_PATCHES", 24)
    assert total(narrow, "computed") < 0.85 * total(pm.solve(name, patches=24, **options), "computed")
    finite = np.isfinite(whole.values)
    mean = np.abs(narrow.values[finite] - whole.values[finite]).mean()
    assert mean < 0.05 * whole.summary["discretisation_error"] and not narrow.summary["repaired"]
    assert largest_difference(narrow.values, whole.values) <= narrow.summary["error_estimate"]


def test_a_ridge_behind_an_obstacle_keeps_both_its_sides_in_the_overlap():
    whole, divided = (pm.solve("obstacles", grid=1500, coarse=100, patches=n) for n in (1, 32))
    assert largest_difference(divided.values, whole.values) < 4 / 1500 and not divided.summary["warnings"]


@pytest.mark.parametrize("seed", range(4))
def test_the_estimate_covers_the_error_of_a_narrowed_overlap(seed):
    problem = random_boat(seed)
    whole, divided = (pm.solve(problem, grid=450, coarse=36, patches=n) for n in (1, 9 + 5 * seed))
    assert largest_difference(divided.values, whole.values) <= divided.summary["error_estimate"]


@pytest.mark.parametrize(
    ("problem", "grid", "limit"), [(VARYING, 3000, 1.25), ("eikonal3d", 80, 1.3), (CAR, (128, 128, 64), 1.9)]
)
def test_an_exchange_adds_little_work(problem, grid, limit):
    whole, exact = pm.solve(problem, grid=grid), pm.solve(problem, grid=grid, patches=8, exact=True)
    assert total(exact, "computed") == whole.values.size
    assert total(exact, "updates") <= limit * total(whole, "updates")


@pytest.mark.parametrize("name", ["mountain_car", "lqr"])
def test_the_edge_of_the_reachable_set_needs_no_repair(name):
    assert not pm.solve(CASES[name].problem, grid=400, patches=8).summary["repaired"]


def test_a_repair_solves_the_coarse_grid_only_once(monkeypatch):
    calls, solve_coarse = [], job.solve_coarse
    monkeypatch.setattr(job, "solve_coarse", lambda *given: calls.append(1) or solve_coarse(*given))
    speed = np.ones((161, 161))
    speed[84, :140] = 0
    solution = pm.solve(boat(pm.Ball([-1.5, 0], 0.3), speed), grid=161, coarse=21, patches=8)
    assert solution.summary["repaired"] and len(calls) == 1


@pytest.mark.parametrize(
    ("options", "is_advised"),
    [([CAR, "--grid", 32], True), ([CAR, "--grid", 32, "--exact"], False), (["eikonal"], False)],
)
def test_a_wide_overlap_is_pointed_out_before_the_solve(monkeypatch, tmp_path, capsys, options, is_advised):
    monkeypatch.setattr(advice, "FEWEST_NODES", 0)
    command = ["solve", *map(str, options), "--patches", "8", "-o", str(tmp_path / "result.h5"), "--json"]
    main([*command, "--dry-run"])
    dry = capsys.readouterr()
    assert bool(json.loads(dry.out)["advice"]) == ("--exact should be faster" in dry.err) == is_advised
    main(command)
    assert capsys.readouterr().err.count("--exact should be faster") == is_advised
