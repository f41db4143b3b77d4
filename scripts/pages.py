"""Putting measured tables into the pages under docs/."""

import os
import platform
import re
import sys
from pathlib import Path


def machine():
    cpuinfo = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", cpuinfo.read_text()) if cpuinfo.exists() else None
    return f"{model[1] if model else platform.machine()}, {os.cpu_count()} logical cores"


def markdown(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def read_table(path, name):
    """The rows of the table in a block, as dictionaries."""
    block = path.read_text(encoding="utf-8").split(f"<!-- begin {name} -->")[1].split("<!-- end")[0]
    header, _, *rows = ([c.strip() for c in line.split("|")[1:-1]] for line in block.strip().splitlines())
    return [dict(zip(header, row, strict=True)) for row in rows]


def write_blocks(path, blocks):
    """Replace what stands between each block's markers."""
    page = path.read_text(encoding="utf-8")
    for name, text in blocks.items():
        begin, end = f"<!-- begin {name} -->\n", f"<!-- end {name} -->"
        found = re.search(f"{re.escape(begin)}(.*?){re.escape(end)}", page, re.DOTALL)
        if not found:
            sys.exit(f"{path} lacks the markers {begin.strip()} and {end}")
        page = f"{page[: found.start(1)]}\n{text}\n\n{page[found.end(1) :]}"
    path.write_text(page, encoding="utf-8")
