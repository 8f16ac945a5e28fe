"""Load a Hugging Face model from weights and settings alone. None of its code is fetched."""

from __future__ import annotations

import hashlib
import json
import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from .._utils.aliases import Array, State
from .._utils.optional import import_extra
from .._utils.warning import warn

_IMAGENET = (0.485, 0.456, 0.406), (0.229, 0.224, 0.225)  # means and deviations
_PREPROCESSING, _INDEX = "preprocessor_config.json", "model.safetensors.index.json"
_FILES = ["config.json", _PREPROCESSING, "model*.safetensors*"]
_RESNETS = {18: (2, 2, 2, 2), 34: (3, 4, 6, 3), 50: (3, 4, 6, 3), 101: (3, 4, 23, 3)}
_RESNET_NAMES = [
    (r"^conv1\.", "embedder.embedder.convolution."),
    (r"^bn1\.", "embedder.embedder.normalization."),
    (r"^layer(\d)\.", lambda found: f"encoder.stages.{int(found[1]) - 1}.layers."),
    (r"\.conv(\d)\.", lambda found: f".layer.{int(found[1]) - 1}.convolution."),
    (r"\.bn(\d)\.", lambda found: f".layer.{int(found[1]) - 1}.normalization."),
    (r"downsample\.0", "shortcut.convolution"),
    (r"downsample\.1", "shortcut.normalization"),
]


@dataclass(frozen=True)
class Loaded:
    module: Any
    fingerprint: str
    levels: Array = field(default_factory=lambda: np.array(_IMAGENET, np.float32))


def fingerprint_of(tensors: Iterable[Any]) -> str:
    """Hash the weights' values, ignoring their names and order, which libraries change."""
    values = (
        tensor.detach().cpu().float().contiguous()
        for tensor in tensors
        if tensor.is_floating_point()
    )
    digests = sorted(hashlib.sha256(tensor.numpy().tobytes()).digest() for tensor in values)
    return hashlib.sha256(b"".join(digests)).hexdigest()


def load(name: str, device: str) -> Loaded:
    """Return the model of this name or folder, from its safetensors weights."""
    for needed in ("torch", "transformers"):
        import_extra(needed, "backbones")
    folder = _folder(name)
    if not any(folder.glob("*.safetensors")) or not (folder / "config.json").is_file():
        raise FileNotFoundError(
            f"The backbone {name!r} lacks config.json or model.safetensors. Weights in other "
            "forms are not opened, since they may hold code."
        )
    files = sorted([*folder.glob("*.safetensors"), *folder.glob("*config.json")])
    try:
        return _load(folder, tuple((file, file.stat().st_mtime_ns) for file in files), device)
    except Exception as error:  # each architecture fails in its own way
        cause = " ".join(str(error).split())[:300]
        raise ValueError(
            f"The backbone {name!r} cannot be loaded, and no code is run from a hub. Pass it "
            f"as a PyTorch module instead. The cause: {cause}"
        ) from error


def _folder(name: str) -> Path:
    """Return a model's folder: `name` itself, the local cache, or else a fresh download."""
    if Path(name).is_dir():
        return Path(name).absolute()
    missing = f"The backbone {name!r} is no folder"
    if not re.fullmatch(r"\w[\w.-]*(/[\w.-]+)?(@[\w./-]+)?", name):
        raise FileNotFoundError(f"{missing}. Put its config.json and model.safetensors there.")
    repository, _, stated = name.partition("@")
    hub = import_extra("huggingface_hub", "backbones")
    revision = stated or None
    cached = _cached_folder(hub, repository, revision)
    if cached is not None and _is_complete(hub, repository, cached):
        return cached
    # Another program may have fetched only some files. The rest must be of the same commit.
    revision = revision if cached is None else cached.name
    try:
        folder = Path(
            hub.snapshot_download(repository, revision=revision, allow_patterns=_FILES)
        )
        if not (folder / _PREPROCESSING).is_file():
            # Asking for the file makes the cache record that the model has none.
            with suppress(hub.errors.EntryNotFoundError):
                hub.hf_hub_download(repository, _PREPROCESSING, revision=folder.name)
    except Exception as error:  # of the hub's client, or of its transport
        if cached is None or not _has_config_and_weights(cached):
            raise OSError(
                f"{missing}, and cannot be had from Hugging Face ({type(error).__name__}). "
                "Check its name and the connection, or set backbone to a folder with its "
                "config.json and model.safetensors."
            ) from error
        folder = cached
        warn(
            f"The cache has no {_PREPROCESSING} for the backbone {name!r}, and Hugging Face "
            "cannot be asked whether it needs one. A new fit takes ImageNet's mean and "
            "deviation. Run once with a connection, or set backbone to a folder."
        )
    return folder


def _cached_folder(hub: Any, repository: str, revision: str | None) -> Path | None:
    """Return the folder in which the cache holds any of a model's files."""
    for file in ("config.json", "model.safetensors", _INDEX):
        if isinstance(
            path := hub.try_to_load_from_cache(repository, file, revision=revision), str
        ):
            return Path(path).parent
    return None


def _has_config_and_weights(folder: Path) -> bool:
    needed = ["config.json", "model.safetensors"]
    if (folder / _INDEX).is_file():
        needed[1:] = json.loads((folder / _INDEX).read_text("utf-8"))["weight_map"].values()
    return all((folder / file).is_file() for file in needed)


def _is_complete(hub: Any, repository: str, folder: Path) -> bool:
    """Tell whether each file that we read is in the cache, or is known not to exist."""
    settings = hub.try_to_load_from_cache(repository, _PREPROCESSING, revision=folder.name)
    if not _has_config_and_weights(folder):
        return False
    # timm's models keep all their settings in config.json.
    return settings is not None or "pretrained_cfg" in (folder / "config.json").read_text(
        "utf-8"
    )


@lru_cache(maxsize=1)
def _load(folder: Path, files: tuple[tuple[Path, int], ...], device: str) -> Loaded:
    read = import_extra("safetensors.torch", "backbones").load_file
    shards = [read(file) for file, _ in files if file.suffix == ".safetensors"]
    weights = {name: tensor for shard in shards for name, tensor in shard.items()}
    config = json.loads((folder / "config.json").read_text("utf-8"))
    preprocessing = folder / _PREPROCESSING
    settings = json.loads(preprocessing.read_text("utf-8")) if preprocessing.is_file() else {}
    depth = re.fullmatch(r"resnet(18|34|50|101)", str(config.get("architecture")))
    module = _resnet(int(depth[1]), weights) if depth else _transformers_model(folder, config)
    stated = map(settings.get, ("image_mean", "image_std"), _IMAGENET)
    levels = np.array([np.broadcast_to(values, 3) for values in stated], np.float32)
    return Loaded(module.float().eval().to(device), fingerprint_of(weights.values()), levels)


def _transformers_model(folder: Path, config: State) -> Any:
    """Load an image model with transformers, and refuse one whose weights are incomplete."""
    transformers = import_extra("transformers", "backbones")
    # Quantised models, and attention other than the plain one, may fetch kernels.
    if "quantization_config" in config:
        raise ValueError("its weights are quantised.")
    logs = transformers.utils.logging
    level, had_bar = logs.get_verbosity(), logs.is_progress_bar_enabled()
    logs.set_verbosity_error()  # or it lists the classifier's weights, which we do not use
    logs.disable_progress_bar()
    try:
        model, report = transformers.AutoModel.from_pretrained(
            folder,
            trust_remote_code=False,
            use_safetensors=True,
            attn_implementation="eager",
            output_loading_info=True,
        )
    finally:
        logs.set_verbosity(level)
        if had_bar:
            logs.enable_progress_bar()
    if lost := [key for key in report["missing_keys"] if not re.search("pooler|batches", key)]:
        raise ValueError(f"its file lacks the weights {lost[0]}.")
    model = getattr(model, "vision_model", model)
    if model.main_input_name != "pixel_values":
        raise ValueError("it takes no images.")
    return model


def _resnet(depth: int, weights: State) -> Any:
    """Load timm's plain ResNets into transformers' own, so timm is not needed."""
    transformers = import_extra("transformers", "backbones")
    is_basic = depth < 50
    config = transformers.ResNetConfig(
        depths=list(_RESNETS[depth]),
        hidden_sizes=[width * (1 if is_basic else 4) for width in (64, 128, 256, 512)],
        layer_type="basic" if is_basic else "bottleneck",
    )
    model, renamed = transformers.ResNetModel(config), {}
    for name, tensor in weights.items():
        for old, new in _RESNET_NAMES:
            name = re.sub(old, new, name)  # type: ignore[call-overload]
        renamed[name] = tensor
    model.load_state_dict({k: v for k, v in renamed.items() if not k.startswith("fc.")})
    return model
