"""The README's figures, taken from the tables of docs/performance.md."""

from pages import markdown, read_table, write_blocks

SOLVERS = {
    "patchy_mpi, library call, 1 thread": "`pm.solve`",
    "patchy_mpi, library call, 2 threads": "2 threads",
    "patchy_mpi, 1 rank": "Whole process",
    "patchy_mpi, 2 ranks": "2 ranks",
    "eikonalfm": "eikonalfm",
    "scikit-fmm": "scikit-fmm",
}


def write_headlines(root):
    page = root / "docs" / "performance.md"
    times = {(row["Grid"], row["Solver"]): row["Time"] for row in read_table(page, "peers")}
    rows = [[grid, *(times[grid, name] for name in SOLVERS)] for grid in dict.fromkeys(g for g, _ in times)]
    race = {row["Solver"]: row for row in read_table(page, "race")}
    cars = {next(iter(row.values())): row for row in read_table(page, "dubins")}

    def result(row):
        return f"{row['Mean error']} in {row['Time']}"

    lines = [
        markdown(["Grid", *SOLVERS.values()], rows),
        "",
        f"- Distance to a disc at second order: a mean error of {result(race['patchy_mpi, order 2'])}; "
        f"scikit-fmm {result(race['scikit-fmm, order 2'])}.",
    ]
    if level_sets := cars.get("hj_reachability, `very_high`"):
        lines.append(
            f"- Dubins car at second order: a mean error of {result(cars['patchy_mpi, order 2'])}; "
            f"hj_reachability {result(level_sets)}."
        )
    write_blocks(root / "README.md", {"speed": "\n".join(lines)})
