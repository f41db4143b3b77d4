"""patchy-mpi plot"""

import argparse
from pathlib import Path

from patchy_mpi.cli.queries import add_query_arguments, queried
from patchy_mpi.cli.slices import add_at_option, read_slice
from patchy_mpi.errors import InputError
from patchy_mpi.results.animation import animate, save_gif
from patchy_mpi.results.derived_files import drafted
from patchy_mpi.results.plots import DEFAULT_LAYERS, LAYERS, draw, import_matplotlib

FORMATS = ("png", "pdf", "svg", "jpg", "gif")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_query_arguments(parser, needs_start=False)
    text = f"the picture to write: {', '.join(FORMATS)} (default: FILE's name with .png)"
    text += "; a .gif runs through the times"
    parser.add_argument("-o", "--output", metavar="PICTURE", help=text)
    text = f"some of {', '.join(LAYERS)}, with commas between (default: {','.join(DEFAULT_LAYERS)})"
    parser.add_argument("--show", action="append", metavar="LAYERS", help=text)
    add_at_option(parser, most_axes=2)


def run(arguments: argparse.Namespace) -> None:
    source = Path(arguments.file)
    output = arguments.output or str(source.parent / f"{source.stem}.png")
    if (kind := Path(output).suffix[1:].lower()) not in FORMATS:
        raise InputError(f"the picture's name must end in one of .{', .'.join(FORMATS)}; got {output}")
    # A figure made without pyplot needs no display, whatever backend is configured.
    figure = import_matplotlib("figure").Figure(figsize=(6.4, 5.2), layout="constrained")
    with queried(arguments) as (solution, starts), drafted(output, arguments.file, arguments.force) as draft:
        show, at = ",".join(arguments.show or DEFAULT_LAYERS), read_slice(arguments.at)
        if kind == "gif":
            save_gif(animate(solution, figure, starts, show, at), draft)
        else:
            draw(solution, figure.subplots(), starts=starts, show=show, at=at)
            figure.savefig(draft, format=kind, dpi=150, bbox_inches="tight")
    print(output)
