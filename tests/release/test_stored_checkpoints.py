"""Checkpoints: those of this code are taken up, and those of the release are never refused or misread."""

import json
import shutil

import numpy as np
import pytest

import patchy_mpi as pm
from support import ROOT, run_command

FIXTURES = ROOT / "tests/fixtures"
PROBLEM = FIXTURES / "stopped_eikonal.py"


def manifest_in(checkpoint):
    return json.loads((checkpoint / "manifest.json").read_text())


@pytest.fixture(scope="module")
def own_checkpoint(tmp_path_factory):
    """Of a run of this code that was stopped before the last of its three patches."""
    folder = tmp_path_factory.mktemp("stopped")
    options = ("--grid", 32, "--patches", 3, "--checkpoint-every", 1e-9, "-o", "out.h5")
    result = run_command("solve", PROBLEM, *options, cwd=folder, STOP_AT_PATCH_1="1")
    assert result.returncode == 75, result.stderr
    return folder / "out.h5.checkpoint"


def resume(command, checkpoint, problem):
    """Which patches were taken up, and the messages. The result must be an uninterrupted run's."""
    grid, patches = (manifest_in(checkpoint)["settings"][name] for name in ("grid", "patches"))
    shutil.copytree(checkpoint, "out.h5.checkpoint")
    outcome = command(f"solve '{problem}' --grid {grid[0]} -o out.h5 --resume --json --quiet")
    with pm.load("out.h5") as solution:
        np.testing.assert_array_equal(solution.values, pm.solve(problem, grid=grid, patches=patches).values)
        distance = np.maximum(np.hypot(*np.meshgrid(*solution.axes)) - 0.5, 0)
        np.testing.assert_allclose(solution.values, distance, atol=0.05)
    return [patch["resumed"] for patch in json.loads(outcome.out)["patches"]], outcome.err


def test_checkpoint_of_format_1_resumes(command, own_checkpoint):
    assert manifest_in(own_checkpoint)["format_version"] == 1
    assert resume(command, own_checkpoint, PROBLEM) == ([True, True, False], "")


@pytest.mark.parametrize(
    ("name", "problem", "saved"),
    [("checkpoint-1", "eikonal", [True, True]), ("checkpoint-1-released", PROBLEM, [True, True, False])],
)
def test_stored_checkpoint_is_taken_up_or_openly_computed_again(
    command, own_checkpoint, name, problem, saved
):
    """Half-solved arrays belong to the code that wrote them. Other code keeps the number of patches."""
    resumed, messages = resume(command, FIXTURES / name, problem)
    writer = manifest_in(FIXTURES / name)["program"]
    if any(resumed) or writer == manifest_in(own_checkpoint)["program"]:
        assert resumed == saved
    else:
        assert len(resumed) == len(saved) and writer in messages and "computed again" in messages
