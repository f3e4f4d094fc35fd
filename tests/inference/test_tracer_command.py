"""fit with an inlet, and the choice among models."""

from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, stats
from support import gap, noise

import fastfrac as ff

T = np.linspace(0, 6, 81)[1:]
PULSE = 'fit c.csv --inlet "t<0.5" --at 1'


def passages(sigma=0.02, x=1):
    return stats.invgauss(2 * sigma / x, scale=x**2 / (2 * sigma))


def ordinary(t=T, sigma=0.02, length=0.5, x=1):
    return passages(sigma, x).cdf(t) - passages(sigma, x).cdf(t - length)


def by_a_column(**memory):
    """The effluent, from the mass that has passed x = 1."""
    A = ff.FractionalDiffusion(ff.Grid(3000, (0, 3)), 2, 0.02, "centered", drift=1, outlets=["x+"])
    u = ff.solve(A, 0, 6, t_eval=T, inlet={"x-": lambda t: t < 0.5}, **memory).u
    return (u[:, 999] + u[:, 1000]) / 2 - 0.02 * (u[:, 1000] - u[:, 999]) * 1000


def long_jumps():
    def passed(t):
        return stats.levy_stable.sf(1, 1.6, -1, loc=t, scale=(0.02 * t) ** (1 / 1.6))

    return passed(T) - (T > 0.5) * passed(np.maximum(T - 0.5, 1e-9))


def write(*columns, header="time,concentration", name="c.csv"):
    np.savetxt(name, np.column_stack(columns), "%.10g", ",", header=header, comments="")


@pytest.mark.parametrize(
    "name, clean, truth",
    [
        ("ordinary", ordinary, {}),
        ("storage", lambda: by_a_column(storage=ff.Storage(0.5, 2)), {"capacity": 0.5, "storage_rate": 2}),
        (
            "power-law storage",
            lambda: by_a_column(storage=ff.Storage(0.3, 0, 0.5)),
            {"capacity": 0.3, "storage_order": 0.5},
        ),
        ("long jumps", long_jumps, {"alpha": 1.6, "skew": -1}),
        ("long rests", lambda: by_a_column(time_order=0.85), {"time_order": 0.85}),
    ],
)
def test_each_model_is_chosen_for_its_own_data(command, name, clean, truth):
    write(T, clean() + 2e-4 * noise(80))
    found = command.summary(f"{PULSE} --compare")
    truth = {"sigma": 0.02, "drift": 1, **truth}
    assert found["model"] == name
    assert {key: found[key] for key in truth} == pytest.approx(truth, rel=0.02)
    models = found["models"]
    assert [entry["aic"] for entry in models] == sorted(entry["aic"] for entry in models)
    (own,) = (entry for entry in models if entry["name"] == name)
    assert own["indistinguishable"]
    assert own["aic"] == pytest.approx(found["independent_values"] * np.log(own["residual"] ** 2) + 2 * len(truth))


def test_a_fit_that_runs_off_to_a_bound_is_marked(command):
    write(T, by_a_column(storage=ff.Storage(0.5, 2)) + 0.005 * noise(80))
    marks = {entry["name"]: entry["at_bound"] for entry in command.summary(f"{PULSE} --compare")["models"]}
    assert marks["long jumps"] and not marks["storage"]
    assert command(f"{PULSE} --compare") == 0 and "skew -1*" in command.out


def test_the_table_the_plot_and_the_forecast(command):
    write(T, ordinary() + 0.005 * noise(80))
    assert command(f"{PULSE} --compare --plot m.svg --forecast 2 -o f.csv") == 0
    assert not command.err
    assert "choice: ordinary, the simplest" in command.out
    assert all(name in Path("m.svg").read_text() for name in ("long jumps", "power-law storage"))
    t, u, low, high = np.loadtxt("f.csv", delimiter=",", skiprows=1).T
    truth = ordinary(t, x=2)
    assert t[-1] == 12 and gap(u, truth) < 0.007
    assert (np.abs(u - truth) < high - low + 1e-6).all() and (high - low).max() < 0.012
    assert "exists" in command.error(f"{PULSE} --forecast 2 -o f.csv")


def test_ordinary_dispersion_on_an_open_line_is_not_taken_for_long_jumps(command):
    def passed(t):
        return stats.norm.sf(1, t, np.sqrt(0.4 * t))

    write(T, passed(T) - (T > 0.5) * passed(np.maximum(T - 0.5, 1e-9)) + 2e-4 * noise(80))
    found = command.summary(f"{PULSE} --compare")
    assert (found["model"], found["geometry"]) == ("ordinary", "open line")


def test_an_instant_with_a_background_and_errors(command):
    clean = 7 * passages().pdf(T) + 0.3
    write(T, clean * (1 + 0.01 * noise(80)), 0.01 * clean, header="time,c,sd")
    line = "fit c.csv --inlet instant --at 1 --free sigma,drift,background"
    for errors in ("--errors sd", "--errors 0.01*u --columns 1,2"):
        found = command.summary(f"{line} {errors}")
        assert [found[name] for name in ("sigma", "scale", "background")] == pytest.approx([0.02, 7, 0.3], rel=0.01)
        assert not found["warnings"]
    fixed = command.summary("fit c.csv --inlet instant --at 1 --background 0.3 --errors sd")
    assert fixed["free"] == ["sigma", "drift", "scale"] and fixed["scale"] == pytest.approx(7, rel=0.01)


def test_dates_stations_and_an_upstream_table(command):
    def dated(hours):
        times = np.datetime64("2024-03-01T22:00:00") + np.round(3600 * hours).astype(int).astype("timedelta64[s]")
        return [str(time).replace("T", " ") for time in times]

    rows = [
        f"{when},{name},{u:.8f}"
        for x, name in ((1, "A"), (2, "B"))
        for when, u in zip(dated(T), ordinary(x=x), strict=True)
    ]
    Path("c.csv").write_text("\n".join(["date,station,c", *rows]))
    found = command.summary("fit c.csv --inlet t<0.5 --at 2 --rows station=B --start '2024-03-01 22:00'")
    assert (found["sigma"], found["drift"]) == pytest.approx((0.02, 1), rel=1e-5)
    assert "--start" in command.error("fit c.csv --inlet t<0.5 --at 2 --rows station=B")
    assert "it has A, B" in command.error("fit c.csv --inlet 1 --at 2 --rows station=C")
    hours = np.arange(10, 400) / 100
    Path("up.csv").write_text("\n".join(["date,c", *map("{},{}".format, dated(hours), ordinary(hours))]))
    found = command.summary("fit c.csv --inlet up.csv --at 1 --rows station=B")
    assert (found["sigma"], found["drift"]) == pytest.approx((0.02, 1), rel=1e-3)


def test_a_start_among_plain_times_and_a_fixed_retardation(command):
    write(2 * T + 100, ordinary())
    found = command.summary("fit c.csv --inlet t<1 --at 1 --start 100 --capacity 1 --storage-rate inf")
    assert (found["sigma"], found["drift"]) == pytest.approx((0.02, 1), rel=1e-5)


@pytest.mark.parametrize(
    "clean, advice",
    [(passages(0.2).pdf(T), "--inlet instant"), (ordinary(sigma=0.01, length=0.4), '--inlet "t<0.')],
)
def test_an_ordinary_column_is_not_declared_anomalous(command, clean, advice):
    write(T, clean + 0.002 * noise(80))
    found = command.summary("fit c.csv --release 0 --at 1")
    assert found["ordinary_p_value"] > 0.01
    assert any(advice in message for message in found["warnings"])


@pytest.mark.parametrize("alpha, skew", [(1.02, -1), (1.05, 0.7), (1.1, -0.5), (1.2, -1), (0.8, 0)])
def test_a_skew_near_alpha_1(command, alpha, skew):
    drift = 1 - 0.05 * skew * np.tan(alpha * np.pi / 2)
    write(T, stats.levy_stable.pdf(2, alpha, skew, loc=drift * T, scale=(0.05 * T) ** (1 / alpha)))
    found = command.summary("fit c.csv --release 0 --at 2")
    assert (found["alpha"], found["skew"]) == pytest.approx((alpha, skew), abs=5e-3)


def test_an_inlets_table_must_keep_the_clock_of_the_measurements(command):
    write([0, 0.5, 0.5, 9], [1, 1, 0, 0], header="time (h),c", name="box.csv")
    write(T + 1, ordinary(), header="time (h),c")
    assert "before --start 1" in command.error("fit c.csv --inlet box.csv --at 1 --start 1")
    assert command.summary(f"{PULSE} --start 1")["labels"]["t"]["long_name"] == "time since 1"
    assert "not before the last time" in command.error(f"{PULSE} --start 8")
    write(60 * T, ordinary(), header="time (min),c")
    assert "both in one unit" in command.error("fit c.csv --inlet box.csv --at 1")


def test_a_ramp_of_two_rows(command):
    write([0, 10], [0, 1], name="ramp.csv")
    write(T, [integrate.quad(passages().cdf, 0, t)[0] / 10 for t in T])
    assert command.summary("fit c.csv --inlet ramp.csv --at 1")["sigma"] == pytest.approx(0.02, rel=1e-3)


def test_doubtful_files_are_named(command):
    write(T, ordinary(x=0.5) + 4, name="up.csv")
    write(T, ordinary() + 4)
    warnings = command.summary("fit c.csv --inlet up.csv --at 0.5 --background 4")["warnings"]
    assert any("subtract it" in message for message in warnings)
    rows = [f"{name},{t},{u}" for name, x in (("A", 1), ("B", 2)) for t, u in zip(T, ordinary(x=x), strict=True)]
    Path("c.csv").write_text("\n".join(["station,t,c", *rows]))
    assert "--rows station=NAME" in command.summary(PULSE)["warnings"][0]


def test_a_loss_of_mass_is_not_taken_for_storage(command):
    write(T, 0.6 * ordinary() + 0.003 * noise(80))
    found = command.summary(f"{PULSE} --compare")
    assert found["ordinary_p_value"] > 0.01 and any("add scale" in message for message in found["warnings"])


def test_a_long_forecast_keeps_its_peak(command):
    write(T, ordinary())
    assert command(f"{PULSE} --forecast 1 --t-end 720 -o f.csv") == 0
    assert np.loadtxt("f.csv", delimiter=",", skiprows=1)[:, 1].max() == pytest.approx(ordinary().max(), rel=1e-4)


def test_a_mark_for_a_gap_is_named_and_left_out(command):
    write(T, np.where(np.arange(80) == 11, -9999, ordinary()))
    found = command.summary(PULSE)
    assert found["sigma"] == pytest.approx(0.02)
    assert "line 13" in found["warnings"][0] and "-9999" in found["warnings"][0]


@pytest.mark.parametrize(
    "options, words",
    [
        ("", "--at X, and how the tracer entered with --inlet G or --release X"),
        ("--inlet 1", "--at X"),
        ("--at 1", "add --release X or --inlet G"),
        ("--at 1 --inlet 1 --release 0", "give one"),
        ("--at -1 --inlet 1", "upstream of the inlet"),
        ("--at 1 --inlet 0", "no tracer enters"),
        ("--at 1 --inlet missing.csv", "no such file"),
        ("--at 1 --inlet 1 --drift -1", "water that flows"),
        ("--at 1 --inlet 1 --capacity 1", "storage needs"),
        ("--at 1 --inlet 1 --errors 0.1*u", "must be positive"),
        ("--at 1 --inlet 1 --errors sd", "neither a column nor a formula"),
        ("--at 1 --inlet 1 --forecast 2", "-o FILE.csv"),
        ("--at 1 --inlet 1 --compare --free sigma,alpha", "leave it out of --free"),
        ("--at 1 --inlet 1 --free sigma,drift,alpha,time_order", "ff.calibrate"),
        ("--at 1 --inlet 1 --free sigma,drift,capacity,storage_rate,time_order", "does not combine"),
    ],
)
def test_refusals(command, options, words):
    write(T, ordinary().round(6))
    assert words in command.error(f"fit c.csv {options}")
