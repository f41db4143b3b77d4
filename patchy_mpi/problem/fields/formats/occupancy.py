"""Occupancy maps: a ROS map (YAML and a picture), or a bare picture. x runs to the right, and y upwards."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from patchy_mpi.arrays import Bools, Floats
from patchy_mpi.errors import InputError
from patchy_mpi.problem.fields.formats.access import as_text, optional, reading, require_no_name
from patchy_mpi.problem.fields.variables import Label, Variable

CLASSES = ("occupied", "unknown", "free")
MODES = ("trinary", "scale", "raw")
WHITE = 255
RAW_CERTAIN = 100
"""In the raw mode a pixel is its occupancy in per cent, and anything above is unknown."""


def variable_in_picture(file: Path, name: str | None) -> Variable:
    """True where the picture, laid on white, is darker than mid grey."""
    require_no_name(file, name)
    shade, opacity = _shades(file)
    dark = (WHITE - shade) * opacity > WHITE / 2
    return Variable(file.name, ("x", "y"), dark.shape, dark.__getitem__)


def variable_in_ros_map(file: Path, name: str | None) -> Variable:
    """True in the class `name`; by default, wherever the map is not known to be free."""
    if name is not None and name not in CLASSES:
        raise InputError(f"The map {file} has no variable {name!r}; its variables are: {', '.join(CLASSES)}")
    settings = optional("yaml", "maps", f"Reading the map {file}").safe_load(as_text(file.read_bytes()))
    if not isinstance(settings, dict) or not isinstance(settings.get("image"), str):
        raise InputError(f"The map {file} is no ROS map: it lacks an entry like 'image: map.pgm'")
    (step,), (x, y, yaw) = _numbers(file, settings, "resolution", 1), _numbers(file, settings, "origin", 3)
    if not (0 < step < math.inf and math.isfinite(x + y)):
        raise InputError(f"The map {file} needs a positive resolution and a finite origin")
    if abs(yaw) > 0:  # some mappers write nan for none
        raise InputError(
            f"The map {file} is turned by a yaw of {yaw:g}, and grids must follow the axes; set it to 0 to "
            "plan in the picture's own frame"
        )
    occupied, free = _classes(file, settings)
    inside = {"occupied": occupied, "free": free, "unknown": ~(occupied | free), None: ~free}[name]
    # The origin is the outer corner of the lower left pixel.
    centres = [start + step * (np.arange(n) + 0.5) for start, n in zip((x, y), inside.shape, strict=True)]
    labels = (Label("x", 0, centres[0]), Label("y", 1, centres[1]))
    transform = (x, step, 0.0, y + step * inside.shape[1], 0.0, -step)
    return Variable(
        file.name, ("x", "y"), inside.shape, inside.__getitem__, labels=labels, transform=transform
    )


def _classes(file: Path, settings: dict[str, Any]) -> tuple[Bools, Bools]:
    """The occupied pixels and the free ones."""
    mode = str(settings.get("mode", MODES[0])).lower()
    if mode not in MODES:
        raise InputError(f"The map {file} has the mode {mode!r}; the modes are {', '.join(MODES)}")
    (negate,) = _numbers(file, {"negate": 0} | settings, "negate", 1)
    (high,), (low,) = (_numbers(file, settings, key, 1) for key in ("occupied_thresh", "free_thresh"))
    if not 0 <= low <= high <= 1:
        raise InputError(f"The map {file} needs 0 <= free_thresh <= occupied_thresh <= 1, got {low}, {high}")
    picture = file.parent / Path(settings["image"]).expanduser()
    with reading(picture):
        shade, opacity = _shades(picture)
    if mode == "raw":
        occupancy = np.where(shade <= RAW_CERTAIN, shade / RAW_CERTAIN, np.nan)
    else:
        occupancy = np.where(opacity < 1, np.nan, (shade if negate else WHITE - shade) / WHITE)
    return occupancy > high, occupancy < low


def _numbers(file: Path, settings: dict[str, Any], key: str, count: int) -> list[float]:
    if key not in settings:
        raise InputError(f"The map {file} lacks the entry '{key}'")
    given = settings[key]
    try:
        # YAML leaves a number such as 5e-2 as text.
        numbers = [float(number) for number in (given if isinstance(given, list) else [given])]
    except (TypeError, ValueError):
        numbers = []
    if len(numbers) != count:
        raise InputError(f"In the map {file}, {key} must be {count} number(s), got {given!r:.60}")
    return numbers


def _shades(file: Path) -> tuple[Floats, Floats]:
    """Over (x, y): the mean of the colours from 0 to 255, and the opacity from 0 to 1."""
    with optional("PIL.Image", "maps", f"Reading the picture {file}").open(file) as picture:
        if picture.mode.startswith("I"):  # 16 bits, which a conversion would clip
            shade = np.asarray(picture) * (WHITE / 65535)
            opacity = np.ones(shade.shape)
        else:
            channels = np.asarray(picture.convert("RGBA"))
            shade, opacity = channels[..., :3].mean(axis=2), channels[..., 3] / WHITE
    return shade[::-1].T, opacity[::-1].T
