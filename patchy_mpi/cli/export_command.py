"""patchy-mpi export"""

import argparse
from pathlib import Path

from patchy_mpi.cli.slices import add_at_option, read_slice
from patchy_mpi.errors import InputError
from patchy_mpi.results.export import export
from patchy_mpi.results.geotiff import export_geotiff


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a result file")
    text = "the file to write: .vti for ParaView, or .tif for a GeoTIFF (default: FILE's name with .vti)"
    parser.add_argument("-o", "--output", metavar="OUT", help=text)
    parser.add_argument("--force", action="store_true", help="replace an existing file")
    text = "give a GeoTIFF one pixel per node, not the pixels of the input raster"
    parser.add_argument("--nodes", action="store_true", help=text)
    add_at_option(parser, most_axes=3)


def run(arguments: argparse.Namespace) -> None:
    source = Path(arguments.file)
    output = arguments.output or str(source.parent / f"{source.stem}.vti")
    request = arguments.file, output, read_slice(arguments.at), arguments.force
    if output.lower().endswith(".vti"):
        section = export(*request)
        text = ", ".join(f"{letter} is {name}" for letter, name in zip("XYZ", section.names, strict=False))
    elif output.lower().endswith((".tif", ".tiff")):
        picture = export_geotiff(*request, nodes=arguments.nodes)
        section, names = picture.section, picture.section.grid.domain.names
        text = (
            f"{picture.columns.count} columns along {names[picture.columns.axis]}, "
            f"{picture.rows.count} rows along {names[picture.rows.axis]}"
            f"{'' if picture.crs else ', no reference system'}"
        )
    else:
        raise InputError(f"the output's name must end in .vti (ParaView) or .tif (GeoTIFF); got {output}")
    print(f"{output}: {text}" + (f"; the slice at {section.position_text}" if section.fixed else ""))
