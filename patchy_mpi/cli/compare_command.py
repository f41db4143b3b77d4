"""patchy-mpi compare"""

import argparse

from patchy_mpi.arrays import point_text
from patchy_mpi.results.compare import compare
from patchy_mpi.storage.format import to_json


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("first", metavar="A", help="a result file")
    parser.add_argument("second", metavar="B", help="a result file on the same grid")
    parser.add_argument("--json", action="store_true", help="print the figures as one JSON object")


def run(arguments: argparse.Namespace) -> None:
    difference = compare(arguments.first, arguments.second)
    if arguments.json:
        figures = {
            "E1": difference.mean,
            "Einf": difference.largest,
            "Einf_at": difference.largest_at,
            "nodes": difference.nodes,
            "inf_in_both": difference.inf_in_both,
            "inf_only_in_a": difference.inf_only_in_first,
            "inf_only_in_b": difference.inf_only_in_second,
        }
        print(to_json(figures))
        return
    place = f" at {point_text(difference.largest_at)}" if difference.largest_at else ""
    print(f"E1     {difference.mean:.6g}")
    print(f"Einf   {difference.largest:.6g}{place}")
    print(f"nodes  {difference.nodes}, of which {difference.inf_in_both} are inf in both")
    for count, unreached, reached in (
        (difference.inf_only_in_first, arguments.first, arguments.second),
        (difference.inf_only_in_second, arguments.second, arguments.first),
    ):
        if count:
            print(
                f"{count} node(s) are inf in {unreached} but finite in {reached}; E1 and Einf leave them out"
            )
