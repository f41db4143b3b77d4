"""patchy-mpi info"""

import argparse

from patchy_mpi.cli.summary import summary_text
from patchy_mpi.storage.format import read_grid, read_section, to_json
from patchy_mpi.storage.opening import open_result


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a result file")
    parser.add_argument("--json", action="store_true", help="print everything as one JSON object")


def run(arguments: argparse.Namespace) -> None:
    with open_result(arguments.file) as file:
        domain, summary = read_grid(file).domain, read_section(file, "summary")
        sections = {name: read_section(file, name) for name in ("problem", "settings", "versions")}
        datasets = [name for name in file if not getattr(file[name], "is_scale", True)]
        version = int(file.attrs["format_version"])
    if arguments.json:
        print(
            to_json(
                summary | sections | {"domain": vars(domain), "datasets": datasets, "format_version": version}
            )
        )
        return
    problem, periodic = sections["problem"], [domain.names[axis] for axis in domain.periodic]
    rows = {
        "problem": " ".join([problem["name"] or "unnamed", *_assignments(problem["parameters"])]),
        "domain": f"{', '.join(domain.names)} in {domain}"
        + f"; periodic: {', '.join(periodic)}" * bool(periodic)
        + ("" if domain.time is None else f"; time: {domain.names[domain.time]}"),
        "datasets": ", ".join(datasets),
        "settings": " ".join(_assignments(sections["settings"])),
        "written by": f"patchy_mpi {sections['versions']['patchy_mpi']}, format {version}",
    }
    print(summary_text(arguments.file, summary))
    for name, text in [*rows.items(), *(("warning", text) for text in summary["warnings"])]:
        print(f"  {name:14}{text}")


def _assignments(values: dict[str, object]) -> list[str]:
    return [f"{name}={value}".replace(", ", ",") for name, value in values.items() if value is not None]
