"""The compiled kernel against SciPy, on each instruction set that this processor has."""

import itertools
import os
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from support import BOUNDARIES, CENTERINGS, gap, noise, operator, rough_step

import fastfrac as ff
from fastfrac import transforms
from fastfrac.space.box import box_of
from fastfrac.space.factoring import prime_factors
from fastfrac.space.operator import operator_of
from fastfrac.stepping.algebra.scalar.phi import phis
from fastfrac.transforms import compiled
from fastfrac.transforms.native import layouts
from fastfrac.transforms.waves import Waves

if compiled.INSTRUCTION_SET is None and "CI" not in os.environ:
    pytest.skip("needs the compiled kernel", allow_module_level=True)
kernel = compiled.kernel
# Each of Rader's cases: a smooth p - 1, a padded one, and both sides of the largest plain radix.
PRIMES = [127, 131, 257, 359, 1009, 2039, 4099, 12289, 32771, 65521]
each_precision = pytest.mark.parametrize("dtype", [np.dtype("f8"), np.dtype("f4")], ids=str)


@pytest.fixture(params=kernel.instruction_sets())
def instruction_set(request, monkeypatch):
    monkeypatch.setattr(compiled, "INSTRUCTION_SET", request.param)
    return request.param


def assert_matches_scipy(grid, dtype, batch=(), name=None):
    """With a random factor for each mode, in one go and through the modes."""
    box, u = box_of(grid), noise(batch + grid.shape).astype(dtype)
    table = np.random.default_rng(1).random(grid.shape)

    def factor(numbers):
        return table[
            tuple(np.minimum(k, w.n - k) if w.walls.periodic else k for k, w in zip(numbers, box.lines, strict=True))
        ]

    plain, scaling = (
        transforms.choose_scaling(box, backend, t, 2) for backend, t in (("scipy", table.dtype), ("native", dtype))
    )
    expected, tolerance = plain.apply(u.astype(float), plain.tabulate(factor)), 30 * np.finfo(dtype).eps
    assert scaling.name in ([name] if name else ["native", "padded"][: 1 + (grid.ndim == 1)])
    assert gap(scaling.apply(u, scaling.tabulate(factor).astype(dtype)), expected) < tolerance, grid
    route = transforms.choose_route(box, "native", dtype, 2)
    assert route.name == "native"
    assert gap(route.backward(route.forward(u) * route.tabulate(factor).astype(dtype)), expected) < tolerance, grid


@each_precision
@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("lengths", [range(1, 50), pytest.param(range(50, 301), marks=pytest.mark.thorough)], ids=str)
def test_every_length(instruction_set, dtype, boundary, lengths):
    for n in lengths:
        assert_matches_scipy(ff.Grid(n, boundary=boundary), dtype, batch=(35,) * (n % 2))
        assert_matches_scipy(ff.Grid((n, 32 + 3 * (n % 2)), boundary=boundary), dtype)
        assert_matches_scipy(ff.Grid((19, n + 2), boundary=boundary, centering="node"), dtype)


@each_precision
@pytest.mark.parametrize("prime", PRIMES)
def test_primes(instruction_set, dtype, prime):
    walls = BOUNDARIES[prime % len(BOUNDARIES)]
    assert_matches_scipy(ff.Grid((prime, 3), boundary=walls), dtype)
    assert_matches_scipy(ff.Grid(2 * prime, boundary=walls), dtype)
    assert_matches_scipy(ff.Grid(prime + 1, boundary=walls, centering="node"), dtype)


@pytest.mark.thorough
@each_precision
def test_seeded_primes(instruction_set, dtype):
    random = np.random.default_rng(0)
    for start in np.geomspace(300, 65500, 40).astype(int):
        prime = next(n for n in itertools.count(int(start)) if len(prime_factors(n)) == 1)
        assert_matches_scipy(ff.Grid(prime, boundary=random.choice(BOUNDARIES)), dtype)


@each_precision
@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_every_way_to_fold_a_line(instruction_set, dtype, boundary, monkeypatch):
    monkeypatch.setattr(layouts, "_SHORTEST_FOLD", 1)
    monkeypatch.setattr(layouts, "bundle_cost", lambda line: np.inf)
    for rows, columns in ((1, 1), (1, 40), (2, 3), (3, 2), (40, 1), (15, 49), (16, 16), (22, 131), (131, 13), (63, 96)):
        monkeypatch.setattr(layouts, "_fold_rows", lambda n, width, rows=rows: rows)
        assert_matches_scipy(ff.Grid(rows * columns, boundary=boundary), dtype, batch=(2,))
        if boundary == "periodic" and rows * columns > 1:
            assert_waves_match_scipy(ff.Grid(rows * columns, boundary=boundary), 1, dtype, batch=(2,))


@each_precision
def test_larger_shapes(instruction_set, dtype):
    random = np.random.default_rng(0)
    for ndim in (1, 2, 3) * 5:
        shape = [int(n) for n in random.integers(3, (20_000, 400, 70)[ndim - 1], ndim)]
        batch = [(), (2,), (9,)][random.integers(3)] if np.prod(shape) < 2**14 else ()
        walls = {"boundary": list(random.choice(BOUNDARIES, ndim)), "centering": random.choice(CENTERINGS)}
        assert_matches_scipy(ff.Grid(tuple(shape), **walls), dtype, batch)
    for shape in (2**18, 3**10, (1000, 360), (5, 1, 4096), (1, 300, 1), (70, 48, 50)):
        assert_matches_scipy(ff.Grid(shape, boundary="dirichlet"), dtype)


@each_precision
@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_a_line_that_does_not_fold_is_padded(instruction_set, dtype, boundary):
    for n, centering in ((503, "cell"), (4099, "cell"), (1019, "node"), (4127, "node")):
        assert_matches_scipy(ff.Grid(n, boundary=boundary, centering=centering), dtype, (3,), name="padded")


def assert_waves_match_scipy(grid, drift, dtype, batch=()):
    A = ff.FractionalDiffusion(grid, 1.5, scheme="grunwald", drift=np.multiply(drift, max(grid.shape) ** 0.5).tolist())
    u, tau, tolerance = noise(batch + grid.shape).astype(dtype), rough_step(A), 20 * np.finfo(dtype).eps
    expected = A.resolvent(tau, "scipy")(u.astype(float))
    assert gap(A.resolvent(tau, "native", dtype=dtype)(u), expected) < tolerance, grid
    waves = Waves(box_of(grid), "native", dtype, 2)
    factors = waves.tabulate(lambda k: 1 / (1 - tau * operator_of(A).eigenvalues_of(k))).astype(dtype)
    modes = waves.as_complex(waves.forward(u)) * waves.as_complex(factors)
    assert waves.name == "native"
    assert gap(waves.backward(modes.view(dtype)), expected) < tolerance, grid


@each_precision
@pytest.mark.parametrize(
    "shape", [(1,), (2,), (37,), (600,), (2, 2), (1, 9), (22, 35), (5, 1, 6), (6, 11, 34), (9, 8, 7)]
)
def test_travelling_waves(instruction_set, dtype, shape):
    """Each axis has walls, or is periodic with or without a drift."""
    for speeds in itertools.product((None, 0, 1), repeat=len(shape)):
        if any(speeds):
            grid = ff.Grid(shape, boundary=["dirichlet-neumann" if v is None else "periodic" for v in speeds])
            drift = [(v or 0) * (-2) ** axis for axis, v in enumerate(speeds)]
            assert_waves_match_scipy(grid, drift, dtype, batch=(19,) if len(shape) == 1 else (2,))


def test_a_pass_can_be_taken_in_parts(instruction_set):
    u, lanes = noise((11, 75)), 2 * kernel.width(instruction_set, 8)
    plan, count = kernel.plan(instruction_set, 8, "box", ((11, 1, 1, False), 75)), -(-75 // lanes)
    result = u.copy()
    for first, stop, factor in ((0, 2, 3.0), (2, 2, 0.0), (2, count, 0.5)):
        kernel.part_of_pass(plan, 2, 0, "apply", (first, stop), result, np.full((stop - first, 11, lanes), factor))
    assert gap(result, u * np.where(np.arange(75) < 2 * lanes, 3, 0.5)) < 6e-15


@each_precision
@pytest.mark.parametrize("shape", [(48,), (4096,), (96, 80)])
def test_odd_strides_alignments_and_overlaps(instruction_set, dtype, shape):
    A, size = operator(shape, boundary="dirichlet"), np.prod(shape)
    step, u = A.resolvent(rough_step(A), "native", dtype=dtype), noise(shape).astype(dtype)
    expected, tolerance = A.resolvent(rough_step(A), "scipy")(u), 20 * np.finfo(dtype).eps

    def placed(offset, raw):
        return raw[offset : offset + u.nbytes].view(dtype).reshape(shape)

    for offset in (1, dtype.itemsize, 3 * dtype.itemsize):
        raw = np.zeros(u.nbytes + 64, np.uint8)
        for out in (None, placed(offset, raw), placed(0, raw)):
            placed(offset, raw)[...] = u
            assert gap(step(placed(offset, raw), out=out), expected) < tolerance
    for strided in (np.repeat(u, 3, -1)[..., ::3], u[..., ::-1].copy()[..., ::-1], np.asfortranarray(u)):
        assert gap(step(strided), expected) < tolerance and np.array_equal(strided, u)
    assert step(u, out=u) is u and gap(u, expected) < tolerance and u.size == size


def test_phi_functions(instruction_set):
    z = -np.concatenate([[0, 1, 199.9], np.geomspace(1e-300, 1e300, 300), np.linspace(0.01, 40, 2000)])
    for k, expected in enumerate(phis(z, 6)):
        out = np.empty_like(z)
        kernel.sum(instruction_set, 1, (1, 1, len(z)), z, 1.0, out, [(tuple(np.eye(7)[k]), [(1, np.ones_like(z))])])
        assert (np.abs(out - expected) <= 4e-15 * expected + (1e-86 if k < 4 else 3e-16)).all()


def test_ranges(instruction_set):
    fields, out = noise((3, 9001)), np.empty((3, 2))
    kernel.ranges(instruction_set, 2, fields, out)
    assert np.array_equal(out.T, [np.abs(fields).min(axis=1), np.abs(fields).max(axis=1)])
    fields[1, 9000], fields[2, 77] = -np.inf, -np.nan
    kernel.ranges(instruction_set, 2, fields, out)
    assert out[1, 1] == np.inf and np.isnan(out[2, 1])


@pytest.mark.parametrize("options", [{}, {"dt": 0.1}, {"dt": 0.1, "method": "crank-nicolson"}])
@pytest.mark.parametrize("shape", [7, 6000, (14, 13)])
def test_stepping(instruction_set, shape, options):
    grid = ff.Grid(shape)
    system = [ff.FractionalDiffusion(grid, alpha, 0.01, "centered") for alpha in (0.8, 2)]
    u0 = np.cos(np.pi * grid.coords[0]) * np.ones((2, 3, *grid.shape)) * (1 + 0.5j)
    job = {"source": ff.Separable(np.cos, 1), "reaction": lambda t, u: -u[::-1] * abs(u), **options}
    native, plain = (ff.solve(system, u0, 0.4, backend=backend, **job) for backend in ("native", "scipy"))
    assert gap(native.u, plain.u) < 1e-13 and native.stats.steps == plain.stats.steps


def test_the_entry_points_check_their_arguments():
    name, u, frozen = compiled.INSTRUCTION_SET, np.ones((4, 8)), np.ones((4, 8))
    frozen.flags.writeable = False
    cells, lanes = (4, 1, 1, False), 2 * kernel.width(name, 8)
    plan, factors = kernel.plan(name, 8, "box", (cells, (8, 0, 0, False))), np.ones(-(-8 // lanes) * 4 * lanes)
    kernel.apply(plan, 99999, u, u, factors)
    bad_plans = [
        ("mmx", 8, "box", (cells,)),
        (name, 2, "box", (cells,)),
        (name, 8, "ring", (cells,)),
        (name, 8, "box", (cells,), 1, 0),
        (name, 8, "fold", (cells, (4, 0, 0, False))),
        (name, 8, "fold", ((4, 0, 0, False),) * 2, 64, 0),
        *((name, 8, "box", axes) for axes in ((), (cells,) * 4, (4,), (cells, 2**62), (cells, -1), [cells], ("x",))),
        *((name, 8, "box", (axis,)) for axis in ((0, 1, 1, False), (2**23, 1, 1, False))),
        *((name, 8, "box", (axis,)) for axis in ((4, 1, 0, False), (1, 1, 1, True), (5, 0, 0, True))),
    ]
    line, state = np.ones(33), [(1, u)]
    bad_sums = [
        ((1, 1, 5), None, 0, u, []),
        ((2, 1, 32), None, 0, u, []),
        ((1, 0, 32), None, 0, u, []),
        ((1, 1, 32), line, 0, u, []),
        ((1, 1, 32), None, 0, line[:32], [(1, [(1, line[1:])])]),
        *(
            ((1, 1, 32), None, 0, u, terms)
            for terms in ([(1, state)] * 9, [(1, state * 9)], [(line, state)], [1], [(1, [u])])
        ),
        ((1, 1, 32), None, 0, u, [((1, 0, 0, 0), state)]),
        ((1, 1, 32), u, 0, u, [((1,) * 8, state)]),
    ]
    walled, axes = kernel.plan(name, 8, "box", (cells, 8)), ((1, 0), (4, 1), (8, 3), 1)
    bad_parts = [
        (1, "forward", (0, 1), u),
        (0, "sideways", (0, 1), u),
        *((0, "forward", bundles, u) for bundles in ((-1, 1), (1, 0), (0, 9))),
        (0, "forward", (0, 1), u[:3]),
        (0, "apply", (0, 1), u),
        (0, "apply", (0, 1), u, np.ones(3)),
    ]
    bad_waves = [
        (axes, 1, "forward", u, np.ones(39)),
        (axes, 1, "forward", line, np.ones(40)),
        (axes, 1, "apply", frozen, np.ones(40)),
        (((1, 0), (4, 3), (8, 3), 1), 1, "forward", u, np.ones(40)),
        (((1, 0), (4, 1), (8, 3), 0), 1, "forward", u, np.ones(40)),
    ]
    kernel.waves(name, 8, axes, 1, "forward", u, np.ones(40))
    calls = [
        *((kernel.part_of_pass, (walled, 1, *arguments)) for arguments in bad_parts),
        *((kernel.waves, (name, 8, *arguments)) for arguments in bad_waves),
        *((function, (n,)) for function in (kernel.cost, kernel.frequencies) for n in (0, -1, 2**24, 2**70, "1")),
        (kernel.apply, (plan, 1, u, u, factors, True)),
        *((kernel.plan, arguments) for arguments in bad_plans),
        *((kernel.forward, (plan, 1, u, out)) for out in (u.T, u[:3], frozen, u.astype("f4"), u.astype(">f8"), None)),
        *((kernel.apply, (plan, 1, u, u, table)) for table in (factors[1:], factors.astype(int), None)),
        (kernel.backward, (None, 1, u, u)),
        (kernel.backward, (plan, 1, line[:32], line[1:])),
        (kernel.backward, (plan, 1, line, line)),
        *((kernel.sum, (name, 1, *arguments)) for arguments in bad_sums),
        *((kernel.ranges, (name, 1, u, np.empty(size))) for size in (0, 6)),
    ]
    for function, arguments in calls:
        with pytest.raises((ValueError, TypeError, BufferError)):
            function(*arguments)


def test_threads_and_pickles():
    A, inputs = operator((192, 200)), [noise((192, 200), seed) for seed in range(4)]
    step = pickle.loads(pickle.dumps(A.resolvent(rough_step(A), "native")))
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(step, inputs * 20))
    assert gap(results, [A.resolvent(rough_step(A), "scipy")(u) for u in inputs] * 20) < 1e-14


def test_which_kernel_there_is(command, capsys, monkeypatch):
    for name in (compiled.INSTRUCTION_SET, None):
        monkeypatch.setattr(compiled, "INSTRUCTION_SET", name)
        with pytest.raises(SystemExit):
            command("--version")
        assert f"(kernel: {name or 'none'})" in capsys.readouterr().out
    assert "C compiler" in command.error("solve --alpha 2 --initial x --t-end 1 --backend native")
    assert command.summary("solve --alpha 2 --initial x --t-end 1")["route"] == "scipy"
