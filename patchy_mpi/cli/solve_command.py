"""patchy-mpi solve"""

import argparse
import contextlib
import dataclasses
import sys

from patchy_mpi.cli.parameters import add_set_option, read_parameters
from patchy_mpi.cli.summary import plan_text, summary_text
from patchy_mpi.errors import InputError
from patchy_mpi.parallel.team import Team, join
from patchy_mpi.problem.sources import find_problem, origin_of
from patchy_mpi.reporting import say
from patchy_mpi.run.dry_run import forecast
from patchy_mpi.run.jobs import job_for
from patchy_mpi.run.progress import progress_for
from patchy_mpi.run.settings import Settings, read_settings
from patchy_mpi.storage.format import read_section, to_json
from patchy_mpi.storage.opening import open_result

GROUP_TITLES = {"solver": "what is computed", "run": "how it runs", "paper": "the paper's variants"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s PROBLEM [options]"
    parser.add_argument(
        "problem", metavar="PROBLEM", help="a built-in name, or a .py file that defines `problem`"
    )
    add_set_option(parser)
    groups = {name: parser.add_argument_group(title) for name, title in GROUP_TITLES.items()}
    for field in dataclasses.fields(Settings):
        flags = ["-o"] * (field.name == "output") + ["--" + field.name.replace("_", "-")]
        group, metavar, text = (
            groups[field.metadata["group"]],
            field.metadata["metavar"],
            field.metadata["help"],
        )
        if metavar:
            text += "" if field.default is None else f" (default: {field.default})"
            group.add_argument(*flags, metavar=metavar, help=text)
        elif field.default:
            group.add_argument(*flags, action=argparse.BooleanOptionalAction, help=f"{text} (default: on)")
        else:
            group.add_argument(*flags, action="store_true", help=text)
    groups["run"].add_argument(
        "--dry-run", action="store_true", help="print the patches' sizes and the memory needed, and stop"
    )
    groups["run"].add_argument("--quiet", action="store_true", help="print only warnings and errors")
    groups["run"].add_argument("--json", action="store_true", help="print the summary on stdout as JSON")


def run(arguments: argparse.Namespace) -> None:
    team = join(impatient=True)
    with team.guarded():
        _solve(team, arguments)


def _solve(team: Team, arguments: argparse.Namespace) -> None:
    # What a problem file prints must not end up inside the JSON.
    with team.together(), contextlib.redirect_stdout(sys.stderr if arguments.json else sys.stdout):
        settings = read_settings(
            {field.name: getattr(arguments, field.name) for field in dataclasses.fields(Settings)}
        )
        parameters = read_parameters(arguments.set)
        problem = find_problem(arguments.problem, parameters)
    origin = origin_of(arguments.problem, parameters)
    output = settings.output or f"{problem.name}.h5"
    if arguments.demonstration and not settings.output:
        origin["demonstration"] = True
        settings = dataclasses.replace(
            settings, force=settings.force or team.on_first(lambda: _is_own(output))
        )
    with contextlib.closing(progress_for(team.rank, arguments.quiet)) as progress:
        job = job_for(problem)(team, problem, dataclasses.replace(settings, output=output), progress, origin)
        summary = forecast(job, output) if arguments.dry_run else job.run(output)
    if team.rank == 0:
        if arguments.json:
            print(to_json(summary | {"output": output}))
        if not arguments.quiet:
            text = (plan_text if arguments.dry_run else summary_text)(output, summary)
            print(text, file=sys.stderr if arguments.json else sys.stdout)
        for text in summary["warnings"]:
            say(f"warning: {text}")


def _is_own(output: str) -> bool:
    """Whether an earlier run with no command wrote the file."""
    try:
        with open_result(output) as file:
            return bool(read_section(file, "problem").get("demonstration"))
    except InputError:
        return False
