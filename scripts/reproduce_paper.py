#!/usr/bin/env python3
"""Measure the paper's tables with this package, and print them as Markdown beside the paper's figures.

Cells run from the most to the least important. Finished ones are kept, so a second call continues the first.
"""

import argparse
import math
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from pages import write_blocks
from paper_cells import Failed, Records, Runner
from paper_pictures import write_pictures
from paper_tables import FULL, QUICK, TABLES
from patchy_mpi import PatchyError

ROOT = Path(__file__).resolve().parent.parent
PAGE = ROOT / "docs" / "paper.md"
CHOICES = [*TABLES, "pictures"]


def parse_arguments():
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--quick", action="store_true", help="a few small cells of every table, as a check")
    add("--tables", nargs="+", choices=CHOICES, default=CHOICES, metavar="NAME", help=", ".join(CHOICES))
    add("--minutes", type=float, default=math.inf, help="stop running cells after this long; 0 only prints")
    add("--cell-seconds", type=float, default=600, help="give up on a cell after this long (default: 600)")
    add("--folder", type=Path, default=ROOT / "reproduction", help="where finished cells are kept")
    add("--reuse-old", action="store_true", help="accept cells from other source code or another machine")
    add("--write-docs", action="store_true", help="put the chosen tables and pictures into docs/paper.md")
    arguments = parser.parse_args()
    if arguments.quick and arguments.write_docs:
        parser.error("--write-docs needs the paper's grids, so it cannot go with --quick")
    if not (arguments.minutes >= 0 and 0 < arguments.cell_seconds < 1e6):
        parser.error("--minutes must not be negative, and --cell-seconds must lie between 0 and 1e6")
    return arguments


def cells_in_order(tables, sizes):
    """The most important first, and the smaller first among equals."""
    priorities = {}

    def note(cell, priority):
        priorities[cell] = min(priority, priorities.get(cell, priority))

    for table in tables:
        table(note, sizes)
    return sorted(priorities, key=lambda cell: (priorities[cell], cell.is_slow, cell.nodes))


def is_settled(record, cell_seconds):
    """Failures are tried again, and so are cells that now get more time."""
    return bool(record) and "failure" not in record and record.get("gave_up_after", math.inf) >= cell_seconds


def run_cells(cells, records, deadline, cell_seconds):
    waiting = [cell for cell in cells if not is_settled(records.read(cell), cell_seconds)]
    with tempfile.TemporaryDirectory(dir=records.folder) as scratch:
        runner = Runner(scratch)
        for number, cell in enumerate(waiting, 1):
            if (left := deadline - time.monotonic()) <= 0:
                return
            print(f"[{number}/{len(waiting)}] {cell}", file=sys.stderr, flush=True)
            try:
                records.write(cell, runner.measure(cell, min(left, cell_seconds)))
            except subprocess.TimeoutExpired:
                if cell_seconds <= left:
                    records.write(cell, {"gave_up_after": cell_seconds})
            except Failed as failure:
                print(failure, file=sys.stderr)
                records.write(cell, {"failure": str(failure)})


def provenance(measured):
    origins = {"patchy_mpi {version} on {machine}".format(**record["origin"]) for record in measured}
    return f"Measured with {'; '.join(sorted(origins))}."


def main():
    arguments = parse_arguments()
    deadline = time.monotonic() + 60 * arguments.minutes
    sizes, folder = (QUICK, arguments.folder / "quick") if arguments.quick else (FULL, arguments.folder)
    records = Records(folder / "cells", arguments.reuse_old)
    chosen = {name: table for name, table in TABLES.items() if name in arguments.tables}
    cells = cells_in_order(chosen.values(), sizes)
    run_cells(cells, records, deadline, arguments.cell_seconds)
    blocks = {name: table(lambda cell, _: records.read(cell), sizes) for name, table in chosen.items()}
    for name, text in blocks.items():
        print(f"## {name}\n\n{text}\n")
    measured = [record for record in map(records.read, cells) if record and "seconds" in record]
    print(f"{len(measured)} of {len(cells)} cells are measured.")
    if arguments.write_docs and measured:
        write_blocks(PAGE, blocks | {"machine": provenance(measured)})
    if "pictures" in arguments.tables:
        place = PAGE.parent / "images" if arguments.write_docs else folder
        print("Pictures:", *write_pictures(place, [*sizes.problems, "obstacles"]), file=sys.stderr)
    return int(any("failure" in (records.read(cell) or {}) for cell in cells))


if __name__ == "__main__":
    try:
        sys.exit(main())
    except PatchyError as error:
        sys.exit(str(error))
    except KeyboardInterrupt:
        sys.exit("interrupted; the same command continues from here")
