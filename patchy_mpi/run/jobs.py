"""Which kind of job solves a problem."""

from patchy_mpi.problem.definition import Problem
from patchy_mpi.run.job import Job


def job_for(problem: Problem) -> type[Job]:
    if problem.domain.time is None:
        return Job
    from patchy_mpi.run.march_job import MarchJob  # a stationary solve starts sooner without it

    return MarchJob
