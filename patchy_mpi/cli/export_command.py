"""patchy-mpi export"""

import argparse
from pathlib import Path

from patchy_mpi.cli.slices import add_at_option, read_slice
from patchy_mpi.errors import InputError
from patchy_mpi.results.export import export


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a result file")
    parser.add_argument(
        "-o", "--output", metavar="OUT.vti", help="the file to write (default: FILE's name with .vti)"
    )
    parser.add_argument("--force", action="store_true", help="replace an existing file")
    add_at_option(parser, most_axes=3)


def run(arguments: argparse.Namespace) -> None:
    source = Path(arguments.file)
    output = arguments.output or str(source.parent / f"{source.stem}.vti")
    if not output.lower().endswith(".vti"):
        raise InputError(f"the output's name must end in .vti, by which ParaView knows it; got {output}")
    section = export(arguments.file, output, read_slice(arguments.at), arguments.force)
    axes = ", ".join(f"{letter} is {name}" for letter, name in zip("XYZ", section.names, strict=False))
    print(f"{output}: {axes}" + (f"; the slice at {section.position_text}" if section.fixed else ""))
