"""Run a backbone: a model's name or folder, a PyTorch module, or a plain function."""

from __future__ import annotations

import copy
import inspect
import math
import os
import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TypeAlias

import numpy as np

from .._utils.aliases import Array, State
from .._utils.optional import import_extra
from . import hub

Backbone: TypeAlias = str | os.PathLike[str] | Callable[..., Any]

# Only one thread runs a network at a time: PyTorch has its own threads, and a module's mode
# and hooks are shared by all its callers.
_LOCK = threading.RLock()
_DEPTHS = (1 / 3, 2 / 3, 1)  # of a transformer, at which its tokens are taken


def is_function(source: object) -> bool:
    module = getattr(sys.modules.get("torch.nn"), "Module", ())
    return callable(source) and not isinstance(source, module)


def _anchor(source: Any) -> Any:
    """Return a folder's whole path, so that it is found from any working directory."""
    is_folder = isinstance(source, str | os.PathLike) and os.path.isdir(source)
    return os.path.abspath(source) if is_folder else source


class Network:
    """A backbone, which is loaded when first used and must then have its `fingerprint`.

    Its `levels` are the mean and the deviation of each colour that it expects. They are kept
    from the first load, since the same weights may come with other settings or with none.
    """

    def __init__(
        self,
        source: Any,
        device: str | None,
        fingerprint: str | None = None,
        levels: Array | None = None,
    ) -> None:
        if not (callable(source) or isinstance(source, str | os.PathLike)):
            raise TypeError(
                "backbone must be the name or folder of a Hugging Face model, a PyTorch module "
                f"or a function; got {source!r}."
            )
        self.source = _anchor(source)
        self.device = device
        self.fingerprint = fingerprint
        self.levels = levels
        self._loaded: tuple[object, hub.Loaded] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_loaded": None}

    def to_state(self) -> State:
        """Return the constructor's arguments, which hold no weights of a named model."""
        return {
            "source": self.source,
            "device": self.device,
            "fingerprint": self.fingerprint,
            "levels": self.levels,
        }

    @classmethod
    def from_state(cls, state: State) -> Network:
        return cls(state["source"], state["device"], state["fingerprint"], state["levels"])

    def follow(self, source: Any, device: str | None) -> None:
        """Point to the same weights in another place. A function has no weights to check."""
        if self.fingerprint is not None and source is not None and not is_function(source):
            self.source, self.device = _anchor(source), device

    def load(self) -> hub.Loaded:
        source, named = self.source, not callable(self.source)
        # PyTorch counts each change to a tensor, so a module that is trained on is noticed.
        tensors = [] if named else list(source.state_dict(keep_vars=True).values())
        stamp = (
            source,
            self.device,
            [(t.data_ptr(), t.is_inference() or t._version) for t in tensors],
        )
        if self._loaded is None or self._loaded[0] != stamp:
            device = self._check_device()
            if named:
                loaded = hub.load(os.fspath(source), device or "cpu")
            else:
                moved = source if device is None else copy.deepcopy(source).to(device)
                loaded = hub.Loaded(moved, hub.fingerprint_of(tensors))
            if self.fingerprint not in (None, loaded.fingerprint):
                name = repr(os.fspath(source)) if named else type(source).__name__
                raise ValueError(
                    f"The backbone {name} has other weights than those that this model was "
                    "fitted on. Set backbone to those (as 'name@revision' on the hub), or fit "
                    "again."
                )
            self.fingerprint, self._loaded = loaded.fingerprint, (stamp, loaded)
            if self.levels is None:
                self.levels = loaded.levels
        return self._loaded[1]

    def check_weights(self) -> None:
        """Load any weights now, so that missing or changed ones are refused before the work."""
        if not is_function(self.source):
            self.load()

    def _check_device(self) -> str | None:
        if self.device is not None:
            torch = import_extra("torch", "backbones")
            try:
                torch.zeros(1, device=self.device)
            except (RuntimeError, AssertionError, TypeError, ImportError) as error:
                raise ValueError(
                    f"device={self.device!r} cannot be used here. Try 'cpu'."
                ) from error
        return self.device

    @property
    def patch(self) -> int | None:
        """The side of a transformer's patches, or None for any other backbone."""
        if is_function(self.source):
            return None
        side = getattr(getattr(self.load().module, "config", None), "patch_size", None)
        return side if isinstance(side, int) and side >= 8 else None

    def rows(self, images: Array, shape: tuple[int, int]) -> Array:
        """Return the features of (n, h, w, 3) images from 0 to 1, resized to `shape`."""
        with self._inference(images, shape) as (module, batch):
            if _is_of_transformers(module):
                parts = [part for layer in _layers(module, batch) for part in _pool(layer)]
                parts = [
                    part / part.square().mean(1, keepdim=True).sqrt().clamp(1e-6)
                    for part in parts
                ]
            else:
                parts = [part for layer in _tensors(module(batch)) for part in _pool(layer)]
            return np.hstack([part.float().cpu().numpy() for part in parts])

    def maps(self, images: Array) -> list[Array]:
        """Return up to three (n, channels, h, w) maps of square images, or else their rows."""
        side, patch = images.shape[1], self.patch
        with self._inference(images, (side, side)) as (module, batch):
            if patch is None:
                found = _inner_maps(module, batch)
            else:
                n = side // patch
                tokens = [layer[:, -n * n :] for layer in _layers(module, batch)]
                found = [
                    layer.transpose(1, 2).reshape(len(layer), -1, n, n) for layer in tokens
                ]
            return [output.float().cpu().numpy() for output in found]

    @contextmanager
    def _inference(self, images: Array, shape: tuple[int, int]) -> Iterator[tuple[Any, Any]]:
        torch = import_extra("torch", "backbones")
        with _LOCK:
            loaded = self.load()
            module = loaded.module
            like = next(loaded.module.parameters(), torch.zeros(1))
            mean, deviation = np.asarray(self.levels)
            batch = torch.from_numpy((images - mean) / deviation).permute(0, 3, 1, 2)
            modes = [(child, child.training) for child in module.modules()]
            try:
                with torch.no_grad():
                    if images.shape[1:3] != shape:
                        resize = torch.nn.functional.interpolate
                        batch = resize(batch, shape, mode="bicubic", antialias=True)
                    # A user's module may take views that only the plain layout allows.
                    batch = batch if _is_of_transformers(module) else batch.contiguous()
                    yield module.eval(), batch.to(like.device, like.dtype)
            except (RuntimeError, AssertionError) as error:
                raise ValueError(
                    f"The backbone fails on images of shape {tuple(batch.shape)}: {error} "
                    "Give it the size that it needs, or wrap it in a function."
                ) from error
            finally:
                for child, mode in modes:
                    child.training = mode


def rows_of_function(function: Any, chips: Array) -> Array:
    """Call a user's function on chips, and return a row of features for each."""
    result = function(chips)
    rows = np.asarray(result.detach().cpu() if hasattr(result, "detach") else result)
    if rows.dtype.kind not in "biuf" or rows.shape[:1] != (len(chips),) or not rows.size:
        raise ValueError(
            f"The backbone must return a row of numbers for each of its {len(chips)} chips; "
            f"got {rows.dtype} of shape {rows.shape}."
        )
    return rows.reshape(len(chips), -1)


def _is_of_transformers(module: Any) -> bool:
    return getattr(module, "main_input_name", None) == "pixel_values"


def _layers(module: Any, batch: Any) -> list[Any]:
    """Return the hidden states at a few depths. Early ones suit images unlike photographs."""
    takes = inspect.signature(module.forward).parameters
    settings = {name: True for name in ["interpolate_pos_encoding"] if name in takes}
    states = module(batch, output_hidden_states=True, **settings).hidden_states
    return [states[i] for i in sorted({math.ceil(at * (len(states) - 1)) for at in _DEPTHS})]


def _tensors(output: Any) -> list[Any]:
    if isinstance(output, Mapping | list | tuple):
        parts = output.values() if isinstance(output, Mapping) else output
        return [tensor for part in parts for tensor in _tensors(part)]
    return [output] if getattr(output, "ndim", 0) >= 2 else []


def _pool(output: Any) -> list[Any]:
    """Pool an output: rows stay, maps are averaged, and tokens give their first and mean."""
    if output.ndim == 3:
        return [output[:, 0], output[:, -max(output.shape[1] - 1, 1) :].mean(1)]
    return [output if output.ndim == 2 else output.flatten(2).mean(2)]


class _DeepEnough(Exception):
    """Raised to stop a network once its maps are too coarse to locate a target."""


def _inner_maps(module: Any, batch: Any) -> list[Any]:
    """Return the last maps of each of the three coarsest sizes, down to a stride of 16."""
    last: dict[int, Any] = {}

    def note(_: Any, __: Any, output: Any) -> None:
        if getattr(output, "ndim", 0) == 4 and output.shape[2] == output.shape[3] > 1:
            if 16 * output.shape[2] < batch.shape[2] and last:
                raise _DeepEnough
            last[output.shape[2]] = output

    hooks = [child.register_forward_hook(note) for child in module.modules()]
    try:
        outputs = _tensors(module(batch))
    except _DeepEnough:
        outputs = []
    finally:
        for hook in hooks:
            hook.remove()
    rows = [output.flatten(1)[:, :, None, None] for output in outputs]
    return [last[side] for side in sorted(last)[:3]] or rows
