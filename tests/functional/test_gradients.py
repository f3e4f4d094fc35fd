"""fastfrac.functional under PyTorch and JAX."""

import importlib

import numpy as np
import pytest
from cases import FUNCTIONS, OPERATORS, OTHERS, by_matrices
from support import gap, noise

import fastfrac as ff

pytestmark = pytest.mark.autograd
A = OPERATORS["isotropic"]


@pytest.fixture(scope="module")
def torch():
    return importlib.import_module("torch")


@pytest.fixture(scope="module")
def jax():
    module = importlib.import_module("jax")
    importlib.import_module("jax.test_util")
    module.config.update("jax_enable_x64", True)
    return module


def arguments(A):
    return noise((2, *A.grid.shape)), np.float64(0.2), np.float64(A.alpha), np.float64(0.7)


def of_all_four(name, A):
    return lambda u, t, alpha, sigma: FUNCTIONS[name](A, u, t, alpha=alpha, sigma=sigma)


@pytest.mark.parametrize("case", OPERATORS)
def test_pytorch(torch, case):
    A = OPERATORS[case]
    given = [torch.tensor(value, requires_grad=True) for value in arguments(A)]
    for name, function in FUNCTIONS.items():
        assert gap(function(A, given[0], 0.2).detach().numpy(), by_matrices(name, A, arguments(A)[0], 0.2)) < 2e-13
        assert torch.autograd.gradcheck(of_all_four(name, A), given, atol=1e-7, rtol=1e-6, fast_mode=True)
    assert torch.autograd.gradgradcheck(of_all_four("resolvent", A), given, atol=1e-6, rtol=1e-5, fast_mode=True)


@pytest.mark.parametrize("case", OPERATORS)
def test_jax(jax, case):
    A = OPERATORS[case]
    given = tuple(map(jax.numpy.asarray, arguments(A)))
    name = list(FUNCTIONS)[list(OPERATORS).index(case) % 3]
    assert (
        gap(jax.jit(lambda u: FUNCTIONS[name](A, u, 0.2))(given[0]), by_matrices(name, A, arguments(A)[0], 0.2)) < 2e-13
    )
    jax.test_util.check_grads(jax.jit(of_all_four(name, A)), given, order=1, modes=["rev"], eps=1e-6)


def test_second_derivatives_and_batches_of_parameters_in_jax(jax):
    u = noise((4, 3))
    step = jax.jit(lambda u, tau: ff.functional.resolvent(A, u, tau))
    jax.test_util.check_grads(lambda u: step(u, 0.2) ** 2, (jax.numpy.asarray(u),), order=2)
    found = jax.vmap(step, (None, 0))(u, np.array([0.1, 0.5, -1]))
    assert gap(found[:2], [by_matrices("resolvent", A, u, tau) for tau in (0.1, 0.5)]) < 1e-14
    assert np.isnan(found[2]).all()


@pytest.mark.parametrize("case", OTHERS)
def test_single_precision_has_finite_gradients(torch, jax, case):
    A = OTHERS[case]
    function = of_all_four("propagator", A)
    given = [torch.tensor(value, dtype=torch.float32, requires_grad=True) for value in arguments(A)]
    result = function(*given)
    by_kernel = torch.autograd.grad((result**2).sum(), given)
    singles = [jax.numpy.asarray(value, "float32") for value in arguments(A)]
    by_jax = jax.jit(jax.grad(lambda *each: (function(*each) ** 2).sum(), (0, 1, 2, 3)))(*singles)
    assert result.dtype == torch.float32 and by_jax[0].dtype == "float32"
    for first, second in zip(by_kernel, by_jax, strict=True):
        assert np.allclose(first.numpy(), second, 1e-4, 1e-4)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")  # PyTorch's own, about torch.jit
def test_the_transformations_of_pytorch(torch):
    u = torch.tensor(noise((2, 4, 3)))
    expected = by_matrices("resolvent", A, u.numpy(), 0.2)
    step = lambda u: ff.functional.resolvent(A, u, 0.2)  # noqa: E731
    assert gap(torch.func.vmap(step)(u).numpy(), expected) < 1e-14
    assert gap(torch.func.jvp(step, (u,), (u,))[1].numpy(), expected) < 1e-14
    assert gap(torch.func.grad(lambda v: (step(v) * u).sum())(u).numpy(), expected) < 1e-14
    assert step(u.to("meta")).device.type == "meta"


def test_views_and_complex_tensors(torch):
    u = torch.tensor(noise((3, 4)) + 1j * noise((3, 4), 1)).T.conj().requires_grad_()
    step = lambda u: ff.functional.resolvent(A, u, 0.2)  # noqa: E731
    assert gap(step(u).detach().numpy(), by_matrices("resolvent", A, u.detach().resolve_conj().numpy(), 0.2)) < 1e-14
    assert torch.autograd.gradcheck(step, [u], fast_mode=True)
    real = torch.ones(4, 3, requires_grad=True)
    step(real).sum().backward()  # its gradient is one number, with strides of 0
    assert gap(real.grad.numpy(), 1) < 1e-6


def test_the_other_functions_name_this_module(torch, jax):
    u = torch.ones(4, 3, requires_grad=True)
    calls = [A, A.resolvent(1), lambda u: ff.solve(A, u, 1), lambda u: ff.FractionalDiffusion(A.grid, u.mean())]
    for call in calls:
        with pytest.raises(TypeError, match=r"fastfrac\.functional"):
            call(u)
        with pytest.raises(TypeError, match=r"fastfrac\.functional"):
            jax.grad(call)(jax.numpy.ones((4, 3)))


def test_a_complex_parameter_is_refused(torch):
    u = torch.ones(A.grid.shape)
    with pytest.raises(TypeError, match="alpha must be real"):
        ff.functional.resolvent(A, u, 0.1, alpha=torch.tensor(1 + 1j))
