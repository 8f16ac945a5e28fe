"""Load a Hugging Face model from weights and settings alone. None of its code is fetched."""

from __future__ import annotations

import hashlib
import json
import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

from .._utils.aliases import State
from .._utils.optional import import_extra

IMAGENET = (0.485, 0.456, 0.406), (0.229, 0.224, 0.225)  # means and deviations
_FILES = ["config.json", "preprocessor_config.json", "model*.safetensors*"]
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
    levels: tuple[Any, Any] = IMAGENET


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
    files = tuple(
        (file, file.stat().st_mtime_ns) for file in sorted(folder.glob("*.safetensors"))
    )
    if not files or not (folder / "config.json").is_file():
        raise FileNotFoundError(
            f"The backbone {name!r} lacks config.json or model.safetensors. Weights in other "
            "forms are not opened, since they may hold code."
        )
    try:
        return _load(folder, files, device)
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
    repository, _, revision = name.partition("@")
    download = import_extra("huggingface_hub", "backbones").snapshot_download
    for is_offline in (True, False):
        try:
            settings = {"revision": revision or None, "local_files_only": is_offline}
            folder = Path(download(repository, allow_patterns=_FILES, **settings))
            if not is_offline or any(folder.glob("*.safetensors")):
                return folder
        except Exception as error:  # of the hub's client, or of its transport
            cause = error
    raise OSError(
        f"{missing}, and cannot be had from Hugging Face ({type(cause).__name__}). Check its "
        "name and the connection, or set backbone to a folder with its config.json and "
        "model.safetensors."
    ) from cause


@lru_cache(maxsize=1)
def _load(folder: Path, files: tuple[tuple[Path, int], ...], device: str) -> Loaded:
    read = import_extra("safetensors.torch", "backbones").load_file
    weights = {name: tensor for file, _ in files for name, tensor in read(file).items()}
    config = json.loads((folder / "config.json").read_text("utf-8"))
    preprocessing = folder / "preprocessor_config.json"
    settings = json.loads(preprocessing.read_text("utf-8")) if preprocessing.is_file() else {}
    depth = re.fullmatch(r"resnet(18|34|50|101)", str(config.get("architecture")))
    module = _resnet(int(depth[1]), weights) if depth else _transformers_model(folder, config)
    levels = settings.get("image_mean", IMAGENET[0]), settings.get("image_std", IMAGENET[1])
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
    transformers, is_basic = import_extra("transformers", "backbones"), depth < 50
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
