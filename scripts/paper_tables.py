"""The tables: which solves each needs, how much they matter, and how they are printed.

A table is a function of `ask(cell, priority)`, which gives a cell's record or None, and of the sizes.
"""

from dataclasses import dataclass
from pathlib import Path

import paper_figures as paper
from pages import markdown
from paper_cells import Cell

HEADLINE, IMPORTANT, USEFUL, OPTIONAL = range(4)
PAPER_PATCHES = "--scheme paper --colouring paper --overlap 0"
CONSTRAINED = f"{PAPER_PATCHES} --boundary constraint"
BASIC = f"{CONSTRAINED} --no-ao2"
BASELINE = "--method dd --scheme paper"
NOT_RUN, NO_FIGURE = "not run", "–"
ZERMELO_ALONG_GRID = str(Path(__file__).resolve().parent / "problems" / "zermelo_along_grid.py")


@dataclass(frozen=True)
class Sizes:
    """Grids are nodes per axis. The paper's figures appear only beside the paper's grids."""

    problems: tuple[str, ...] = ("eikonal", "fan", "zermelo")
    error_grids: tuple[int, ...] = (50, 100, 200, 400, 800)
    coarse: int = 100
    timed_grids: tuple[int, ...] = (200, 400, 800)
    patch_counts: tuple[int, ...] = (2, 4, 8, 16)
    lunar: int = 400
    problems_3d: tuple[str, ...] = ("eikonal3d", "fan3d", "brockett")
    coarse_3d: int = 50
    grids_3d: tuple[int, ...] = (100, 200)
    repeats: int = 3


FULL = Sizes()
QUICK = Sizes(
    problems=("zermelo",),
    error_grids=(50,),
    coarse=50,
    timed_grids=(64,),
    patch_counts=(16,),
    lunar=64,
    problems_3d=("eikonal3d",),
    coarse_3d=12,
    grids_3d=(24,),
    repeats=1,
)


def shown(record, text):
    """`text(record)`, or the reason why there is no figure."""
    if record is None:
        return NOT_RUN
    if "gave_up_after" in record:
        return f"stopped at {record['gave_up_after']:g} s"
    return "failed" if "failure" in record else text(record)


def error_pair(mean, largest):
    return f"{mean:.2e} ({largest:.3g})"


def errors(record):
    unmatched = f"; {record['inf_in_one']} inf in one only" if record["inf_in_one"] else ""
    return error_pair(record["E1"], record["Einf"]) + unmatched + "; exchanged" * record["repaired"]


def duration(seconds):
    return f"{seconds:.2f}" if seconds < 10 else f"{seconds:.1f}"


def total(record):
    return duration(record["seconds"]["total"]) + "; exchanged" * record["repaired"]


def ratio(slow, fast):
    if not (slow and fast and "seconds" in slow and "seconds" in fast):
        return NO_FIGURE
    return f"{slow['seconds']['total'] / fast['seconds']['total']:.1f}"


def beside(ours, theirs):
    return ours if theirs is None else f"{ours} [{theirs}]"


def _papers_error_cell(problem, coarse, fine, changes=""):
    options = f"--coarse {coarse} --patches 16 {CONSTRAINED} {changes}".strip()
    return Cell(problem, fine, options, undivided="" if "refined" in changes else "--scheme paper")


def _default_error_cell(problem, coarse, fine):
    return Cell(problem, fine, f"--coarse {coarse} --patches 16", undivided="")


def patchy_errors(ask, sizes):
    tables = []
    for problem in sizes.problems:
        rows = []
        for coarse in sizes.error_grids:
            grids = [fine for fine in sizes.error_grids if fine >= coarse]
            blank = [""] * (len(sizes.error_grids) - len(grids))
            priority = IMPORTANT if coarse == sizes.coarse else USEFUL
            ours = [shown(ask(_papers_error_cell(problem, coarse, fine), priority), errors) for fine in grids]
            theirs = [error_pair(*paper.PATCHY_ERRORS[problem, coarse][fine]) for fine in grids]
            rows += [[f"{coarse}²", "paper", *blank, *theirs], ["", "its settings", *blank, *ours]]
            if coarse == sizes.coarse:
                records = [ask(_default_error_cell(problem, coarse, fine), IMPORTANT) for fine in grids]
                rows.append(["", "defaults", *blank, *(shown(record, errors) for record in records)])
        tables.append(markdown(["Coarse", f"`{problem}`", *(f"{n}²" for n in sizes.error_grids)], rows))
    return "\n\n".join(tables)


def error_causes(ask, sizes):
    coarse, fine, rows = sizes.coarse, sizes.timed_grids[0], []
    for changes in ("", "--patches 4", "--boundary coarse", "--overlap 2", "--scheme refined"):
        records = [ask(_papers_error_cell(name, coarse, fine, changes), USEFUL) for name in sizes.problems]
        label = f"`{changes}`" if changes else "the paper's settings"
        rows.append([label, *(shown(record, errors) for record in records)])
    return markdown([f"{coarse}² → {fine}²", *(f"`{name}`" for name in sizes.problems)], rows)


def zermelo_causes(ask, sizes):
    coarse, grids = sizes.coarse, sizes.timed_grids[:2]
    variants = {
        "its settings": ("zermelo", ""),
        "two more controls, along the grid": (ZERMELO_ALONG_GRID, ""),
        "`--controls 128`": ("zermelo", "--controls 128"),
        "`--set current=1.5`": ("zermelo", "--set current=1.5"),
    }
    theirs = [paper.PATCHY_ERRORS["zermelo", coarse].get(fine) for fine in grids]
    rows = [["paper", *(error_pair(*pair) if pair else NO_FIGURE for pair in theirs)]]
    for label, (problem, changes) in variants.items():
        options = f"--coarse {coarse} --patches 16 {CONSTRAINED} {changes}".strip()
        cells = [Cell(problem, n, options, undivided=f"--scheme paper {changes}".strip()) for n in grids]
        rows.append([label, *(shown(ask(cell, USEFUL), errors) for cell in cells)])
    return markdown([f"`zermelo` from {coarse}²", *(f"{n}²" for n in grids)], rows)


def speed(ask, sizes):
    fine, rows = sizes.timed_grids[-1], []
    for problem in sizes.problems:
        # Each baseline takes minutes, so the demonstration problem's goes first and the others can wait.
        priority = HEADLINE if problem == "zermelo" else USEFUL
        fast = ask(Cell(problem, fine, "", ranks=2, repeats=sizes.repeats), HEADLINE)
        slow = ask(Cell(problem, fine, BASELINE, ranks=2), priority)
        best = NO_FIGURE
        if times := paper.PATCHY_AND_DD_SECONDS.get((problem, 32, fine, 2)):
            best = f"{times['dd'] / paper.ADD_ON_SECONDS[problem, fine][-1]:.1f}"
        rows.append([f"`{problem}`", shown(fast, total), shown(slow, total), ratio(slow, fast), best])
    return markdown([f"{fine}², 2 ranks", "Default (s)", "DD (s)", "Ratio", "Paper's ratio"], rows)


def _basic_cell(problem, controls, coarse, fine, patches, threads):
    options = f"--coarse {coarse} --controls {controls} --patches {patches} --threads {threads} {BASIC}"
    return Cell(problem, fine, options)


def _step_times(record):
    seconds = record["seconds"]
    steps = [seconds["coarse"], seconds["colouring"], seconds["solve"], seconds["check"] + seconds["write"]]
    return " | ".join(map(duration, steps))


def steps(ask, sizes):
    coarse, fine, rows = sizes.coarse, sizes.timed_grids[-1], []
    for problem in sizes.problems:
        first, second, colouring, solve = paper.STEP_SECONDS.get((problem, fine), [None] * 4)
        theirs = [NO_FIGURE] * 3 if first is None else [first, second + colouring, solve]
        rows.append([f"`{problem}`", "paper", *theirs, NO_FIGURE])
        basic = ask(_basic_cell(problem, 32, coarse, fine, 16, 2), USEFUL)
        default = ask(_default_error_cell(problem, coarse, fine), IMPORTANT)
        for label, record in (("its settings", basic), ("defaults", default)):
            rows.append(["", label, *(shown(record, _step_times).split(" | ") + [""] * 3)[:4]])
    header = [f"{coarse}² → {fine}²", "", "Step 1", "Steps 2 and 3.1", "Step 3.2", "Check and write"]
    return markdown(header, rows)


def patchy_against_dd(ask, sizes):
    """The paper's grid takes up to a minute per cell, so it appears only once most cells are measured."""
    cases = [("eikonal", 16)] * ("eikonal" in sizes.problems) + [(name, 32) for name in sizes.problems]
    most, tables = sizes.patch_counts[-1], []
    for fine in dict.fromkeys([sizes.timed_grids[0], sizes.timed_grids[-1]]):
        rows, measured = [], []
        for (problem, controls), threads in ((case, threads) for case in cases for threads in (1, 2)):
            priority = USEFUL if fine == sizes.timed_grids[0] and controls == 32 else OPTIONAL
            cells = {
                r: _basic_cell(problem, controls, sizes.coarse, fine, r, threads) for r in sizes.patch_counts
            }
            cells["dd"] = Cell(
                problem, fine, f"--controls {controls} --patches 2 --threads {threads} {BASELINE}"
            )
            records = {key: ask(cell, priority) for key, cell in cells.items()}
            measured += [bool(record) for record in records.values()]
            theirs = paper.PATCHY_AND_DD_SECONDS.get((problem, controls, fine, threads), {})
            times = [beside(shown(record, total), theirs.get(key)) for key, record in records.items()]
            theirs = paper.PATCHY_AND_DD_SECONDS.get((problem, controls, sizes.timed_grids[-1], threads))
            their_gain = f"{theirs['dd'] / theirs[most]:.1f}" if theirs else None
            gain = beside(ratio(records["dd"], records[most]), their_gain)
            rows.append([f"`{problem}`", controls, threads, *times, gain])
        header = [f"{sizes.coarse}² → {fine}²", "Controls", "Threads"]
        header += [*(f"R = {r}" for r in sizes.patch_counts), "DD", f"DD / R = {most}"]
        if not tables or 2 * sum(measured) > len(measured):
            tables.append(markdown(header, rows))
    return "\n\n".join(tables)


def add_ons(ask, sizes):
    variants = {
        "Basic": "--no-ao2",
        "AO1": "--no-ao2 --ao1",
        "AO2": "",
        "AO3": "--no-ao2 --ao3 4",
        "All": "--ao1 --ao3 4",
    }
    common, rows = f"--coarse {sizes.coarse} --patches 8 --threads 2 {PAPER_PATCHES}", []
    for problem, fine in ((problem, fine) for problem in sizes.problems for fine in sizes.timed_grids):
        records = {}
        for name, options in variants.items():
            is_cheap = fine == sizes.timed_grids[0] or "--no-ao2" not in options
            cell = Cell(problem, fine, f"{common} {options}".strip(), undivided="--scheme paper")
            records[name] = ask(cell, USEFUL if is_cheap else OPTIONAL)
        theirs = paper.ADD_ON_SECONDS.get((problem, fine), [None] * len(variants))
        times = [beside(shown(record, total), t) for record, t in zip(records.values(), theirs, strict=True)]
        accuracy = [shown(records[name], errors) for name in ("AO2", "All")]
        rows.append([f"`{problem}`", f"{fine}²", *times, *accuracy])
    return markdown([f"From {sizes.coarse}²", "Grid", *variants, "Error, AO2", "Error, all"], rows)


def lunar(ask, sizes):
    figures = {
        r"Nodes with \|s\| < 1.9 that are off by more than 1": lambda record: f"{record['share_off']:.2%}",
        r"Nodes with \|s\| > 2.2 that are `inf`": lambda record: f"{record['share_inf']:.2%}",
        "Largest patch / mean": lambda record: f"{record['balance']:.2f}",
        "Patchy error": errors,
    }
    records = [
        ask(Cell("lunar", sizes.lunar, f"--patches 8 {options}".strip(), undivided=""), priority)
        for options, priority in (("", HEADLINE), ("--colouring paper", USEFUL))
    ]
    rows = [[label, *(shown(record, text) for record in records)] for label, text in figures.items()]
    return markdown([f"{sizes.lunar}², 8 patches", "Defaults", "`--colouring paper`"], rows)


def lqr(ask, sizes):
    common, rows = "--coarse 100 --patches 4", [["paper", error_pair(*paper.LQR_ERRORS), NO_FIGURE]]
    for label, cell in (
        ("its settings", Cell("lqr", 200, f"{common} {PAPER_PATCHES}", undivided="--scheme paper")),
        ("defaults", Cell("lqr", 200, common, undivided="")),
    ):
        record = ask(cell, HEADLINE)
        rows.append([label, shown(record, errors), shown(record, lambda r: f"{r['mean_error']:.1e}")])
    return markdown(["100² → 200², 4 patches", "Patchy error", r"Mean error for \|x\| < 0.7"], rows)


def three_dimensions(ask, sizes):
    coarse, rows = sizes.coarse_3d, []
    for problem in sizes.problems_3d:
        for fine in sizes.grids_3d:
            cell = Cell(problem, fine, f"--coarse {coarse} --patches 8", ranks=2, undivided="")
            record = ask(cell, HEADLINE if fine == sizes.grids_3d[0] else IMPORTANT)
            seconds, *theirs = paper.THREE_DIMENSIONS.get((problem, coarse, fine), [None])
            their_errors = error_pair(*theirs) if theirs else NO_FIGURE
            work = shown(record, lambda record: f"{record['computed']:.2f}")
            time = beside(shown(record, total), seconds)
            rows.append([f"`{problem}`", f"{fine}³", time, shown(record, errors), their_errors, work])
    return markdown(
        [f"From {coarse}³", "Grid", "Seconds", "Error", "Paper's error", "Nodes computed / N"], rows
    )


TABLES = {
    "speed": speed,
    "errors": patchy_errors,
    "causes": error_causes,
    "zermelo": zermelo_causes,
    "steps": steps,
    "dd": patchy_against_dd,
    "add-ons": add_ons,
    "lunar": lunar,
    "lqr": lqr,
    "3d": three_dimensions,
}
