"""Fixed steps warn if jumps and pulses put the injected mass off. Between reflecting walls that is the mean."""

import numpy as np
import pytest
from support import METHODS, gap, operator

import fastfrac as ff

A = operator(8)
KINDS = {
    "source": lambda f: {"source": lambda t, x: f(t)},
    "separable": lambda f: {"source": ff.Separable(f, 1)},
    "inflow": lambda f: {"inflow": {"x-": f}},
}
each_kind = pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)
sampled = pytest.mark.parametrize("kind", [KINDS["separable"], KINDS["inflow"]], ids=["separable", "inflow"])


def warned(match, *arguments, **options):
    with pytest.warns(ff.AccuracyWarning, match=match) as caught:
        run = ff.solve(*arguments, **options)
    assert len(caught) == 1
    return run


@each_kind
@pytest.mark.parametrize(("start", "stop", "mass"), [(0.52, 0.57, 0), (0.59, 0.61, 5)])
def test_a_pulse_shorter_than_a_step(kind, start, stop, mass):
    run = warned("leave out dt", A, 0, 1, dt=0.1, **kind(lambda t: (start < t < stop) / (stop - start)))
    assert run.final.mean() == pytest.approx(mass, abs=1e-12)


@each_kind
@pytest.mark.parametrize("outputs", [1, 57])
def test_a_jump_costs_a_method_its_order(kind, outputs):
    job = {"method": "crank-nicolson", "t_eval": np.linspace(0, 20, outputs + 1), **kind(lambda t: 0.5 * (t < 10))}
    run = warned(r"jumps near t=9\.[79].*about [23]%", A, 0, 20, dt=0.5, **job)
    assert run.final.mean() == pytest.approx(4.875)
    assert ff.solve(A, 0, 20, dt=0.1, **job).final.mean() == pytest.approx(4.975)


@each_kind
@pytest.mark.parametrize("options", [{"method": "exponential"}, {"time_order": 0.6}, {"reaction": lambda t, u: -u}])
def test_a_brief_pulse_on_a_curve_in_a_long_run(kind, options):
    warned("jumps near t=2", A, 0, 6, dt=0.01, **options, **kind(lambda t: np.sin(t) + 99 * (2.107 < t < 2.123)))


@each_kind
def test_doses_that_are_each_a_little_off(kind):
    run = warned("about [25]%", A, 0, 40, dt=0.02, **kind(lambda t: (t + 0.001) % 1 < 0.41))
    assert run.final.mean() == pytest.approx(40 * 0.42)


@sampled
def test_a_function_that_can_be_sampled_is_judged_by_its_true_error(kind):
    assert ff.solve(A, 0, 20, dt=0.5, **kind(lambda t: 3 < t <= 5)).final.mean() == pytest.approx(2)
    assert ff.solve(A, 0, 1, dt=0.1, **kind(lambda t: 1 + 0.01 * (0.52 < t < 0.57))).final.mean() == pytest.approx(1)
    assert not ff.solve(A, 0, 1, dt=0.1, **kind(lambda t: 0)).final.any()
    warned("jumps near t=0.7", A, 0, 1, dt=0.5, **kind(lambda t: t < 0.71))
    warned("pulse near t=0.55", A, 0, 1, dt=0.1, **kind(lambda t: 0.551 < t < 0.553))


@each_kind
@pytest.mark.parametrize("method", METHODS)
def test_smooth_forcing_is_quiet(kind, method):
    for f in (np.sin, np.sqrt, lambda t: np.exp(-t), lambda t: max(0, t - 3.3), lambda t: np.exp(-((t - 4) ** 2))):
        for dt in (0.5, 0.13):
            assert ff.solve(A, 0, 10, dt=dt, method=method, t_eval=[1.234, 10], **kind(f)).final.any()


def test_noise_and_a_moving_source_are_quiet():
    random = np.random.default_rng(0)
    assert ff.solve(A, 0, 1, dt=0.001, source=lambda t, x: random.normal(size=8)).final.any()
    run = ff.solve(operator(16), 0, 1, dt=0.01, source=lambda t, x: abs(x - 0.2 - 0.6 * t) < 0.1)
    assert run.final.mean() == pytest.approx(0.2, rel=0.01)


def test_a_source_is_called_only_by_the_steps():
    calls = []
    warned("may be off", A, 0, 1, dt=0.1, source=lambda t, x: calls.append(t) or 0.59 < t < 0.61)
    assert gap(calls, np.arange(1, 11) / 10) < 1e-15


def test_each_field_is_judged_on_its_own_scale():
    def small(t):
        return 1e-9 * (0.59 < t < 0.61)

    warned("jumps", [A, A], [0, 0], 1, dt=0.1, source=lambda t, x: [1 + t, small(t)])
    warned("jumps", A, np.zeros((2, 8), complex), 1, dt=0.1, inflow={"x+": lambda t: [1 + t, 1j * small(t)]})
    warned("jumps", operator((80, 80)), 0, 1, dt=0.1, source=lambda t, x, y: small(t) * np.cos(np.pi * y))
    assert not ff.solve([A, A], [0, 0], 1, dt=0.1, source=lambda t, x: [1 + t, 0]).final[1].any()


def test_the_command_measures_a_formula(command):
    line = "solve --alpha 1.5 --cells 8 --initial 0 --t-end 20 --dt 0.5 --source"
    assert command(f"{line} (3+x/9<t<4.2)") == 0 and "is off by" in command.err
    assert command(f"{line} (t>30+x)") == 0 and not command.err
