"""What commit 17e9077 made public must keep working, so these tests pass on that commit too.

They use nothing internal, and they allow additions. Never change one to suit new code.
"""

import collections
import shlex

import pytest

from patchy_mpi.cli.main import main  # installed `patchy-mpi` scripts name this function

Outcome = collections.namedtuple("Outcome", "status out err")


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs a command line in an empty folder, and checks its exit status."""
    monkeypatch.chdir(tmp_path)

    def run(line, status=0):
        capsys.readouterr()
        try:
            found = main(shlex.split(line))
        except SystemExit as stop:
            found = stop.code
        outcome = Outcome(found, *capsys.readouterr())
        assert outcome.status == status, outcome.err
        return outcome

    return run
