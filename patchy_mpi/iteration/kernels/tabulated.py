"""The sweep with the update from a table of steps."""

from patchy_mpi.iteration.kernels.sweep import relaxation
from patchy_mpi.scheme.table.update import prepare, update

relax = relaxation(prepare, update, with_risk=True, knows_margins=False, reads_window=True)
