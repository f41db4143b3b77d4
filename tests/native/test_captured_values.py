"""What a function may refer to: any edit takes effect, and floats and arrays need no new code."""

import collections
import dataclasses
import enum
import functools
import gc
import math
import random
import signal
import types

import numba
import numpy as np
import pytest

import patchy_mpi as pm
from patchy_mpi.native.capture import Capture
from patchy_mpi.patches.patch import Patch
from patchy_mpi.problem.functions import ScalarFunction
from patchy_mpi.scheme.model import Model
from problems import SQUARE
from support import run_python

POINTS = np.array([[0.5, -1.5], [1.25, 0.75]])
DISC = pm.Ball([0, 0], 0.5)


def compiled(function):
    return ScalarFunction(function, "test")(POINTS)


@dataclasses.dataclass
class Vortex:
    strength: float
    centre: tuple

    def at(self, x, scale=0.5):
        return scale * self.strength / (1 + (x[0] - self.centre[0]) ** 2)


class Sea:
    depth = 3.0

    def __init__(self):
        self.vortices, self.wind = [Vortex(1.0, (0.0, 1.0)), Vortex(-2.0, (1.0, 1.0))], None
        self._drag, self.itself, self.unused = 0.25, self, open

    @property
    def wave_speed(self):
        return math.sqrt(9.81 * self.depth)

    @staticmethod
    def twice(number):
        return 2 * number

    def __call__(self, x):
        total = self.twice(self.wave_speed) * self.itself._drag + self.vortices[1].at(x, scale=2.0)
        if self.wind is not None:
            total += self.wind[0]
        for vortex in self.vortices:
            total += vortex.strength * vortex.centre[0] + strength_of(vortex)
        return total


def strength_of(vortex):
    return vortex.strength


def weighted(gain, x, offset=0.5, *, power=2.0, sign):
    return sign * gain * abs(x[0]) ** power + offset


def applied(function, number):
    return function(number)


class Mode(enum.IntEnum):
    SLOW, FAST = 1, 2


SEA, OPTIONS, ZERO, GAIN = Sea(), {"gain": 1.5, "axis": 1, "file": open}, 0.0, np.float32(0.1)
PAIR = collections.namedtuple("Pair", "number array")(2.5, np.arange(3))
GRID = np.arange(120.0).reshape(4, 5, 6)
ARRAYS = (
    GRID,
    np.asfortranarray(GRID),
    GRID[::-1, 1::2],
    GRID.astype(">f4"),
    GRID % 7 == 0,
    GRID[:2, :3, :4].T,
)
FROM_TABLE = functools.partial(weighted, 3.0, sign=-1)
whole = numba.njit("int64(float64)")(lambda v: v)
halved = numba.njit(["int64(int64)", "float32(float32)", "float64(float64)"])(lambda v: v / 2)
first = numba.njit("UniTuple(int64, 2)(float64[:], int64)")(lambda array, n: (array[n] * 1.5, n))


def arrays(x):
    c, f, strided, swapped, flags, small = ARRAYS
    return (
        c[1, 2, 3] + 2 * f[3, 1, 2] + 3 * strided[0, 1, 4] + swapped[2].sum() + flags.sum() + small[3, 1, 0]
    )


def branches(x):
    return (1.0 if ZERO else 2.0) + (4.0 if ZERO == 0 else 8.0) + sum([GAIN * v for v in x])


STYLES = {
    "callable object": SEA,
    "method": SEA.vortices[0].at,
    "attributes": lambda x: (
        SEA(x) + Sea.depth + OPTIONS["gain"] * x[OPTIONS["axis"]] + PAIR.array[Mode.FAST.value]
    ),
    "partials": functools.partial(lambda x, k: k * FROM_TABLE(x, power=3.0) + weighted(k, x, sign=1), k=0.3),
    "signatures": lambda x: whole(2.9 * x[0]) + halved(7) + halved(x[1]) + first(x, 1.9)[0],
    "arrays": arrays,
    "branches": branches,
    "inner function": lambda x: applied(lambda v: PAIR.number * v, x[0]),
}


@pytest.mark.parametrize("name", STYLES)
def test_compiled_code_agrees_with_python(name):
    assert compiled(STYLES[name]) == pytest.approx([STYLES[name](x) for x in POINTS], rel=1e-7)
    assert not Capture(STYLES[name]).unknown


def factorial(n):
    return 1.0 if n < 1 else n * factorial(n - 1)


def in_the_interpreter(x):
    with numba.objmode(y="float64"):
        y = 1.0
    return y


@pytest.mark.parametrize(
    "function, words", [(lambda x: factorial(x[0]), "calls itself"), (in_the_interpreter, "objmode")]
)
def test_what_cannot_run_is_refused_by_name(function, words):
    with pytest.raises(pm.InputError, match=f"cannot be compiled.*{words}"):
        compiled(function)


def test_print_works_from_threads_and_from_the_cache():
    script = """
import patchy_mpi as pm
def dynamics(x, a):
    if x[0] > 1.99 and x[1] > 1.99:
        print("corner", x, x[0], (1, 2.5), [1j], f"{len(x)} axes")
    if x[0] > 5:
        raise ValueError("beyond", x[0])
    return a[0], a[1]
problem = pm.Problem(pm.Domain([-2, -2], [2, 2]), dynamics, pm.Directions(2), pm.Ball([0, 0], 0.5))
print("compiled", pm.solve(problem, grid=81, threads=2).summary["compiled"])
"""
    for _ in range(2):
        result = run_python("-c", script)
        assert "corner [2. 2.] 2.0 (1, 2.5) [1j] 2 axes" in result.stdout, result.stderr
    assert result.stdout.endswith("compiled 0\n")


def tabulated(speed, table):
    def dynamics(x, a):
        return speed * a[0], table[int((x[0] + 2) / 4 * (len(table) - 1)), 0] * a[1]

    return pm.Problem(SQUARE, dynamics, pm.Directions(2), DISC)


def test_twenty_solves_over_a_parameter_compile_once_and_stay_apart():
    speeds = np.linspace(1, 3, 20)
    tables = (np.full((400 + n, 400), speed, ">f8") for n, speed in enumerate(speeds))
    solutions = [pm.solve(tabulated(*pair), grid=41) for pair in zip(speeds, tables, strict=True)]
    assert [solution.summary["compiled"] for solution in solutions[1:]] == [0] * 19
    for speed, solution in zip(speeds, solutions, strict=True):
        assert solution.value([[1.5, 0], [0, 1.5]]) == pytest.approx(1 / speed)
    for number in (0, 19, 0, 19):
        assert solutions[number].trajectory([0, 1.5]).cost == pytest.approx(1 / speeds[number], rel=0.02)


@pytest.mark.parametrize("dtype", ["<f8", ">f8"])
def test_a_model_keeps_the_table_that_it_began_with(dtype):
    table = np.full((2000, 400), 2.0, dtype)
    model = Model(tabulated(1.0, table))
    model.loop("pairs")
    table[:] = 5.0
    gc.collect()
    litter = [np.full(table.shape, 7.0) for _ in range(3)]
    assert (model.evaluate(POINTS, np.array([[[0.0, 1.0]]]))[0][1] == 2.0).all() and litter


def test_a_read_only_table_is_not_copied():
    table = np.ones(1000)
    table.flags.writeable = False
    assert any(np.shares_memory(memory, table) for memory in Capture(lambda x: table[0]).parameters.values())


def test_what_cannot_be_looked_into_is_never_cached_resumed_or_trusted(tmp_path, monkeypatch, capsys):
    def problem(factor):
        inside = numba.vectorize(["float64(float64)"])(lambda y: abs(y) - factor)
        return pm.Problem(
            SQUARE,
            tabulated(1.0, GRID[0] + 1).dynamics,
            pm.Directions(2),
            pm.Implicit(lambda x: inside(x[0])),
        )

    options = dict(grid=41, output=tmp_path / "out.h5")
    stopped(problem(0.5), monkeypatch, **options)
    with pm.solve(problem(1.0), resume=True, **options) as solution:
        assert solution.value([1.5, 0]) == pytest.approx(0.5) and solution.summary["compiled"] > 0
        assert not solution.summary["patches"][0]["resumed"]
    assert "saves no checkpoint and resumes none" in capsys.readouterr().err
    with pytest.warns(pm.AccuracyWarning, match="target cannot be checked"):
        pm.load(options["output"], problem(0.5)).close()


def stopped(problem, monkeypatch, **options):
    solve = Patch.solve
    with monkeypatch.context() as patched, pytest.raises(pm.Stopped):
        patched.setattr(Patch, "solve", lambda *a: (solve(*a), signal.raise_signal(signal.SIGUSR1))[0])
        pm.solve(problem, **options)


MODEL = """
NUMBER, WHOLE, FLAG, SMALL, LARGE = 1.0, 1, True, np.ones(3), np.ones((30, 30))
NESTED, OPTIONS, settings = [(1.0, 1.0), (1.0, 1.0)], {"gain": 1.0}, types.ModuleType("settings")
settings.gain = 1.0
calm, storm = (lambda: 1.0), (lambda: 2.0)
weather, wave = calm, np.cos

class Boat:
    drag = 1.0
    def __init__(self):
        self.engine = types.SimpleNamespace(power=1.0)
    def speed(self):
        return self.drag + self.engine.power

def enclosing(inner=1.0):
    return lambda default=1.0, *, keyword=1.0: inner + default + keyword

boat, helper, fixed = Boat(), enclosing(), functools.partial(lambda a, b: a + b, 1.0, b=1.0)
jitted = numba.njit(lambda: 1.0)

def speed():
    data = NUMBER + WHOLE + FLAG + SMALL.sum() + LARGE.sum() / 30 + NESTED[1][0] + OPTIONS["gain"]
    code = helper() + fixed() + jitted() + wave(1.0) + min(weather(), calm() + storm())
    return data + code + settings.gain + boat.speed()

def dynamics(x, a):
    return speed() * a[0], speed() * a[1]
"""
NEW_VALUES = [
    "NUMBER += step",
    "SMALL[dice.randrange(3)] += step",
    "LARGE[dice.randrange(30), dice.randrange(30)] += step",
    "LARGE = np.vstack([LARGE, LARGE[:1]])",
    "NESTED[1] = (NESTED[1][0] + step, 1.0)",
    "OPTIONS['gain'] += step",
    "settings.gain += step",
    "Boat.drag += step",
    "boat.engine.power += step",
    "helper.__closure__[0].cell_contents += step",
    "helper.__defaults__ = (helper.__defaults__[0] + step,)",
    "helper.__kwdefaults__['keyword'] += step",
    "fixed.keywords['b'] += step",
    "fixed = functools.partial(fixed.func, fixed.args[0] + step, **fixed.keywords)",
]
NEW_CODE = [
    "WHOLE += 1",
    "FLAG = False",
    "weather = storm",
    "wave = np.sin",
    "calm.__code__ = (lambda: 1.5).__code__",
    "jitted = numba.njit(lambda: 2.0)",
    "jitted = numba.njit('int64()')(lambda: 3.5)",
    "Boat.speed = lambda self: 2 * self.drag + self.engine.power",
]


@pytest.mark.parametrize("seed", [0, pytest.param(1, marks=pytest.mark.slow)])
def test_any_edit_takes_effect_and_is_refused_a_resume(seed, tmp_path, monkeypatch):
    dice = random.Random(seed)
    scope = dict(np=np, types=types, functools=functools, numba=numba, dice=dice, __name__=__name__)
    exec(MODEL, scope)
    problem = pm.Problem(SQUARE, scope["dynamics"], pm.Directions(2), DISC)
    options = dict(grid=41, output=tmp_path / "out.h5", force=True)
    edits = NEW_VALUES + (NEW_CODE if seed == 1 else dice.sample(NEW_CODE, 1))
    for edit in dice.sample(edits, len(edits)):
        stopped(problem, monkeypatch, **options)
        before = scope["speed"]()
        scope["step"] = dice.uniform(0.001, 1)
        exec(edit, scope)
        is_felt = scope["speed"]() != before
        with pytest.raises(pm.InputError, match="the problem's dynamics changed"):
            pm.solve(problem, resume=True, **options)
        with pm.solve(problem, **options) as solution:
            assert solution.value([1.5, 0]) == pytest.approx(1 / scope["speed"](), rel=1e-9), edit
            assert edit in NEW_CODE or (is_felt and solution.summary["compiled"] == 0), edit


@pytest.mark.parametrize("edit", NEW_VALUES + NEW_CODE)
def test_an_edit_changes_the_code_only_if_it_must(edit):
    scope = dict(np=np, types=types, functools=functools, numba=numba, dice=random.Random(0), step=0.5)
    exec(MODEL, scope := scope | {"__name__": __name__})
    before = Capture(scope["dynamics"])
    whole_before = before.whole_digest
    exec(edit, scope)
    after = Capture(scope["dynamics"])
    assert after.whole_digest != whole_before and not after.unknown
    assert (after.code_digest != before.code_digest) == (edit in NEW_CODE)


def test_a_region_and_a_target_value_see_an_edit():
    shape = types.SimpleNamespace(width=0.5, prize=1.0)
    strip = pm.Implicit(lambda x: abs(x[0]) - shape.width)
    dynamics = tabulated(1.0, np.ones((100, 1))).dynamics
    problem = pm.Problem(SQUARE, dynamics, pm.Directions(2), strip, target_value=lambda x: shape.prize)
    for shape.width, shape.prize in ((0.5, 1.0), (1.0, 3.0)):
        assert pm.solve(problem, grid=41).value([1.5, 0]) == pytest.approx(1.5 - shape.width + shape.prize)
