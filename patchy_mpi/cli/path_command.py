"""patchy-mpi path"""

import argparse
import contextlib
import csv
import io
import sys
from typing import TextIO

import numpy as np

from patchy_mpi.arrays import point_text
from patchy_mpi.cli.queries import add_query_arguments, queried
from patchy_mpi.feedback.trajectory import REACHED, STEADY, STUCK, TIME_UP, UNREACHABLE, Trajectory
from patchy_mpi.problem.domain import Domain
from patchy_mpi.results.derived_files import written_whole
from patchy_mpi.results.geojson import as_geojson

OUTCOMES = {
    REACHED: "reaches the target",
    STEADY: "does not reach the target (steady: what is left to pay is negligible)",
    TIME_UP: "does not reach the target (time_up: it is still under way)",
    UNREACHABLE: "does not reach the target (unreachable from there)",
    STUCK: "does not reach the target (stuck on the way)",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_query_arguments(parser, needs_start=True)
    text = "the file to write: GeoJSON if it ends in .geojson, or else CSV (default: CSV on standard output)"
    parser.add_argument("-o", "--output", metavar="OUT", help=text)
    parser.add_argument("--until", type=float, metavar="TIME", help="end a path that is still under way then")


def run(arguments: argparse.Namespace) -> None:
    output, table = arguments.output, io.StringIO()
    destination = (
        written_whole(output, arguments.file, arguments.force) if output else contextlib.nullcontext()
    )
    with queried(arguments) as (solution, starts), destination as stream:
        paths = solution.trajectory(starts, until=arguments.until)
        if output and output.lower().endswith(".geojson"):
            table.write(as_geojson(arguments.file, paths))
        else:
            _write(table, paths, solution.domain)
        if stream:
            stream.write(table.getvalue().encode())
    if not output:
        sys.stdout.write(table.getvalue())
    for number, path in enumerate(paths):
        print(
            f"path {number} from {point_text(path.states[0])} {OUTCOMES[path.status]}: "
            f"time {path.times[-1]:.6g}, cost {path.cost:.6g}",
            file=sys.stderr,
        )


def _write(file: TextIO, paths: list[Trajectory], domain: Domain) -> None:
    writer = csv.writer(file, lineterminator="\n")
    controls = [f"a{number + 1}" for number in range(paths[0].controls.shape[1])]
    if paths[0].disturbances is not None:
        controls += [f"d{number + 1}" for number in range(paths[0].disturbances.shape[1])]
    elapsed = "time" if domain.time is None else "elapsed"
    writer.writerow(["path", elapsed, *domain.names, *controls, "cost", "reached"])
    for number, path in enumerate(paths):
        answers = [] if path.disturbances is None else [path.disturbances]
        for row in np.column_stack([path.times, path.states, path.controls, *answers]).tolist():
            writer.writerow([number, *row, path.cost, int(path.reached)])
