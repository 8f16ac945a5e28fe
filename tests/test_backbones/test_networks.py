"""Backbones that need PyTorch: modules, folders, and real models from Hugging Face."""

import json
import pickle
import shutil

import numpy as np
import pytest

from sklearn_qfd import BackboneTransformer, FilterBankFisher, SceneDetector
from sklearn_qfd._backbones.network import Network
from sklearn_qfd.datasets import make_marked_scenes, make_sar_chips

from oracles import assert_close

torch = pytest.importorskip("torch")
transformers = pytest.importorskip("transformers")
X, Y = make_sar_chips(24, random_state=0)


def small_network(seed=0):
    torch.manual_seed(seed)
    nn = torch.nn
    return nn.Sequential(nn.Conv2d(3, 8, 4, 4), nn.ReLU(), nn.Dropout(), nn.Conv2d(8, 12, 2, 2))


def saved_transformer(folder, seed):
    torch.manual_seed(seed)
    sizes = {"hidden_size": 8, "intermediate_size": 8, "num_hidden_layers": 1}
    config = transformers.ViTConfig(num_attention_heads=1, **sizes)
    transformers.ViTForImageClassification(config).save_pretrained(folder)
    return folder


def test_a_module_sees_three_normalised_bands_and_is_left_as_it_was():
    module, seen = small_network(), []
    module.register_forward_pre_hook(lambda _, inputs: seen.append(inputs[0]))
    model = BackboneTransformer(module, backbone_size=16).fit((1000 * X + 3e4).astype("u2"))
    features = model.transform((1000 * X + 3e4).astype("u2"))
    assert (seen[-1].shape[1:], features.shape, module[2].training) == (
        (3, 16, 16),
        (24, 12),
        True,
    )
    grey = seen[-1].numpy().transpose(0, 2, 3, 1) * [0.229, 0.224, 0.225] + [
        0.485,
        0.456,
        0.406,
    ]
    assert_close(grey[..., 0], grey[..., 2], 1e-4)
    assert_close(
        BackboneTransformer(module, backbone_size=16, device="cpu").fit_transform(X),
        features,
        1e-2,
    )
    with torch.no_grad():
        module[0].weight += 1
    with pytest.raises(ValueError, match="other weights"):
        model.transform(X)
    with pytest.raises(ValueError, match="device='junk'"):
        model.set_params(device="junk").fit(X)


def test_a_saved_model_follows_its_weights_and_refuses_others(tmp_path):
    folder = saved_transformer(tmp_path / "a", 0)
    model = FilterBankFisher(backbone=folder, backbone_size=32, n_filters=4).fit(X, Y)
    saved = pickle.dumps(model)
    assert b"torch" not in saved.replace(bytes(tmp_path), b"")
    folder.rename(tmp_path / "moved")
    with pytest.raises(FileNotFoundError, match="is no folder"):
        pickle.loads(saved).predict(X)
    moved = pickle.loads(
        pickle.dumps(pickle.loads(saved).set_params(backbone=tmp_path / "moved"))
    )
    assert_close(moved.decision_function(X), model.decision_function(X))
    saved_transformer(folder, 1)
    with pytest.raises(ValueError, match="other weights"):
        pickle.loads(saved).predict(X)


def test_no_code_is_run_from_a_models_folder(tmp_path):
    saved_transformer(tmp_path, 0)
    (tmp_path / "own.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w')")
    classes = {"AutoConfig": "own.Config", "AutoModel": "own.Model"}
    (tmp_path / "config.json").write_text(
        json.dumps({"model_type": "own", "auto_map": classes})
    )
    with pytest.raises(ValueError, match="no code is run"):
        BackboneTransformer(tmp_path).fit(X)
    assert not (tmp_path / "ran").exists()
    (tmp_path / "model.safetensors").rename(tmp_path / "pytorch_model.bin")
    with pytest.raises(FileNotFoundError, match="may hold code"):
        BackboneTransformer(tmp_path).fit(X)


def test_a_real_model():
    model = BackboneTransformer("facebook/dinov2-small", n_copies=1, backbone_size=42).fit(X)
    features = model.transform(X)
    assert features.shape == (24, 2304)
    assert_close(model.transform(np.rot90(X, 1, (1, 2))[::-1])[::-1], features, 1e-3)


def test_timms_resnet_computes_what_its_weights_say(rng):
    from huggingface_hub import hf_hub_download
    from safetensors.torch import load_file

    name, F = "timm/resnet18.a1_in1k", torch.nn.functional
    images = rng.random((2, 48, 48, 3), np.float32)
    maps, weights = (
        Network(name, None).maps(images),
        load_file(hf_hub_download(name, "model.safetensors")),
    )

    def step(x, convolution, norm, stride=1):
        kernel = weights[f"{convolution}.weight"]
        parts = (
            weights[f"{norm}.{field}"]
            for field in ("running_mean", "running_var", "weight", "bias")
        )
        return F.batch_norm(F.conv2d(x, kernel, None, stride, kernel.shape[2] // 2), *parts)

    x = (
        torch.tensor((images - [0.485, 0.456, 0.406]) / [0.229, 0.224, 0.225])
        .float()
        .permute(0, 3, 1, 2)
    )
    x = F.max_pool2d(step(x, "conv1", "bn1", 2).relu(), 3, 2, 1)
    for stage, block in np.ndindex(3, 2):
        at, stride = f"layer{stage + 1}.{block}", 2 if stage and not block else 1
        inner = step(
            step(x, f"{at}.conv1", f"{at}.bn1", stride).relu(), f"{at}.conv2", f"{at}.bn2"
        )
        x = (
            inner
            + (step(x, f"{at}.downsample.0", f"{at}.downsample.1", 2) if stride == 2 else x)
        ).relu()
    assert [level.shape[1:] for level in maps] == [(256, 3, 3), (128, 6, 6), (64, 12, 12)]
    assert_close(maps[0], x.numpy(), 1e-3)


@pytest.mark.parametrize("kind", ["module", "transformer"])
def test_a_detector_with_maps_is_equivariant_and_saved(kind, few_examples, tmp_path):
    scenes, marks = make_marked_scenes(3, shape=100, n_targets=6, random_state=0)
    backbone = small_network() if kind == "module" else str(saved_transformer(tmp_path, 0))
    detector = SceneDetector(backbone=backbone).fit(scenes[:2], marks[:2])
    found = detector.detect(scenes[2])
    turned = pickle.loads(pickle.dumps(detector)).detect(scenes[2].swapaxes(0, 1))
    assert len(found) >= 5
    np.testing.assert_allclose(turned.positions[:, ::-1], found.positions, atol=1e-2)
    with pytest.raises(ValueError, match="other weights"):
        detector.set_params(backbone=small_network(1)).detect(scenes[2])


def test_a_saved_model_keeps_the_mean_and_deviation_that_it_was_fitted_with(tmp_path):
    folder, settings = saved_transformer(tmp_path, 0), tmp_path / "preprocessor_config.json"
    settings.write_text(json.dumps({"image_mean": [0.5] * 3, "image_std": 0.5}))
    model = BackboneTransformer(folder, backbone_size=32).fit(X)
    saved, expected = pickle.dumps(model), model.transform(X)
    settings.unlink()
    assert_close(pickle.loads(saved).transform(X), expected, 1e-5)
    assert not np.allclose(model.fit_transform(X), expected, atol=1e-3)


@pytest.mark.parametrize("has_settings", [False, True])
@pytest.mark.parametrize(
    "cached", [["model.safetensors"], ["config.json", "model.safetensors"]]
)
def test_a_cache_that_was_filled_in_part_is_completed(
    cached, has_settings, tmp_path, monkeypatch
):
    import huggingface_hub
    from huggingface_hub.errors import EntryNotFoundError

    remote, commit, calls = saved_transformer(tmp_path / "remote", 0), "c" * 40, []
    if has_settings:
        (remote / "preprocessor_config.json").write_text('{"image_mean": [0.1, 0.1, 0.1]}')
    root = tmp_path / "cache/models--some--model"
    for folder in "refs", f"snapshots/{commit}", f".no_exist/{commit}":
        (root / folder).mkdir(parents=True)
    (root / "refs/main").write_text(commit)
    for name in cached:
        shutil.copy(remote / name, root / "snapshots" / commit)

    def download(repository, revision, allow_patterns):
        calls.append(revision)
        if is_offline:
            raise ConnectionError
        return shutil.copytree(remote, root / "snapshots" / revision, dirs_exist_ok=True)

    def miss(repository, name, revision):
        (root / ".no_exist" / revision / name).touch()
        raise EntryNotFoundError(name)

    monkeypatch.setattr(huggingface_hub.constants, "HF_HUB_CACHE", str(root.parent))
    monkeypatch.setattr(huggingface_hub, "snapshot_download", download)
    monkeypatch.setattr(huggingface_hub, "hf_hub_download", miss)
    is_offline = True
    warns = pytest.warns(UserWarning, match="no preprocessor_config")
    with warns if "config.json" in cached else pytest.raises(OSError, match="cannot be had"):
        Network("some/model", None).load()
    is_offline = False
    for _ in range(2):  # the second time, nothing is fetched
        mean = Network("some/model", None).load().levels[0, 0]
        assert (mean, calls) == (pytest.approx(0.1 if has_settings else 0.485), [commit] * 2)
