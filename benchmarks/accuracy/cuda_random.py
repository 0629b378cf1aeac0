"""The random numbers that PyTorch would draw on a CUDA device, computed without one. Importing this needs PyTorch.

There, element i of a generator's n-th tensor comes from the Philox block with the counter (n, 0, i, 0). That holds
while each element has a thread of its own. The layout of a larger tensor depends on the device.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch.overrides import TorchFunctionMode

from benchmarks.accuracy.philox import philox

_MOST_ELEMENTS = 2**15  # Fewer than the threads that a GPU for servers or workstations runs at once.


class CudaRandom(TorchFunctionMode):
    """While this is entered, calls that name a generator are answered as by a CUDA generator with this seed."""

    def __init__(self, seed: int) -> None:
        super().__init__()
        self._key, self._tensors = (seed % 2**32, seed // 2**32), 0

    def skip_tensor(self) -> None:
        """Pass over a tensor of up to four elements for each thread."""
        self._tensors += 1

    def __torch_function__(
        self, function: Callable[..., Any], types: Any, args: tuple[Any, ...] = (), kwargs: dict[str, Any] | None = None
    ) -> Any:
        kwargs = kwargs or {}
        result = function(*args, **kwargs)
        if kwargs.get("generator") is None:
            return result
        if result.numel() > _MOST_ELEMENTS:
            raise NotImplementedError(f"A tensor of {result.numel()} random numbers depends on the device.")
        first, second, _, _ = philox((self._tensors, 0, np.arange(result.numel()), 0), self._key)
        self._tensors += 1
        uniform, angle_rad = (first + 0.5) / 2**32, 2 * np.pi * (second + 0.5) / 2**32
        if function is torch.rand:
            values = uniform
        elif function is torch.normal:
            values = kwargs["mean"] + kwargs["std"] * np.sqrt(-2 * np.log(uniform)) * np.sin(angle_rad)
        elif function is torch.randint:
            low, high = args[:2]
            values = low + first.astype(np.int64) % (high - low)
        else:
            raise NotImplementedError(f"CUDA's {function.__name__} is not imitated.")
        return torch.from_numpy(values).to(result).reshape(result.shape)
