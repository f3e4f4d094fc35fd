"""Tensors on the CPU go through the kernel, on their own memory."""

from typing import Any

import torch

from . import by_fft, by_kernel
from .call import Call, is_a_number


def suits_the_kernel(call: Call, u: Any) -> bool:
    """Not under torch.compile, torch.func or forward gradients, which follow only PyTorch's own operations."""
    if torch.compiler.is_compiling():
        return False
    return all(map(_is_plain, [u, *(value for value in call.parameters if not is_a_number(value))]))


def _is_plain(tensor: Any) -> bool:
    is_transformed = torch.func.debug_unwrap(tensor, recurse=False) is not tensor
    return tensor.is_cpu and not is_transformed and torch.autograd.forward_ad.unpack_dual(tensor).tangent is None


def evaluate(call: Call, u: Any) -> Any:
    return _ByKernel.apply(call.with_numbers(), False, u, *call.parameters)


def _through_the_kernel(numbers: Call, u: Any, is_transposed: bool, slope_by: int | None = None) -> Any:
    values = u.detach().resolve_neg().numpy()
    return torch.from_numpy(by_kernel.evaluate(numbers, values, torch.get_num_threads(), is_transposed, slope_by))


class _ByKernel(torch.autograd.Function):  # type: ignore[misc]
    """Its backward pass is the same function, transposed. So derivatives in u of any order work."""

    @staticmethod
    def forward(context: Any, numbers: Call, is_transposed: bool, u: Any, *parameters: Any) -> Any:
        context.numbers = numbers
        context.is_transposed = is_transposed
        if any(context.needs_input_grad[3:]):
            context.save_for_backward(u, *(None if is_a_number(value) else value for value in parameters))
        return _through_the_kernel(numbers, u, is_transposed)

    @staticmethod
    def backward(context: Any, gradient: Any) -> tuple[Any, ...]:
        numbers = context.numbers
        u, *tensors = context.saved_tensors or (None,) * 4
        parameters = [
            own if tensor is None else tensor for own, tensor in zip(numbers.parameters, tensors, strict=True)
        ]
        of_u = None
        if context.needs_input_grad[2]:
            of_u = _ByKernel.apply(numbers, not context.is_transposed, gradient, *parameters)
        # A parameter's gradient is the product of one of these with the factor's slope on the other.
        given, weights = (gradient, u) if context.is_transposed else (u, gradient)
        of_parameters: list[Any] = [None] * len(parameters)
        for index in (index for index, is_needed in enumerate(context.needs_input_grad[3:]) if is_needed):
            if torch.is_grad_enabled():  # it is to be differentiated again
                alone = parameters[index].view_as(parameters[index])
                call = numbers.with_parameters(*parameters[:index], alone, *parameters[index + 1 :])
                (of_parameters[index],) = torch.autograd.grad(
                    by_fft.evaluate(call, given), alone, weights, create_graph=True
                )
            else:
                slope = _through_the_kernel(numbers, given, False, index)
                of_parameters[index] = torch.sum(weights * slope).to(parameters[index].dtype)
        return None, None, of_u, *of_parameters
