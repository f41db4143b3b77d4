"""The sweep with each rule's update in it, under the rule's name."""

from patchy_mpi.iteration.kernels.sweep import relaxation
from patchy_mpi.scheme.closed_form import metric
from patchy_mpi.scheme.closed_form import update as closed_form
from patchy_mpi.scheme.search import update as search

ellipsoid = relaxation(metric.prepare, closed_form.update, with_risk=False, knows_margins=True)
simplex = relaxation(search.prepare, search.side_by_side, with_risk=True, knows_margins=False)
minimax = simplex  # the maximum is inside the search's objective
multilinear = relaxation(search.prepare, search.one_by_one, with_risk=True, knows_margins=False)
