"""The rival detectors: networks that give a heat map of centres, with offsets and sizes.

The small network has four stages of stride 2 and a top-down path. The second rival puts the
same top-down path and heads on an ImageNet ResNet-18, and fine-tunes all of it. Both train on
turned, rescaled and dimmed crops. Scenes are shrunk until targets are about 20 pixels across
their diagonal.
"""

import copy

import numpy as np
import torch
from torch import nn
from torch.nn import functional as F

from sklearn_qfd import Targets
from sklearn_qfd._backbones import hub

CROP, BATCH, WIDTHS, TOP_DOWN = 96, 8, (16, 32, 48, 64), 24


def block(before: int, after: int, stride: int = 1) -> nn.Module:
    convolution = nn.Conv2d(before, after, 3, stride, 1, bias=False)
    return nn.Sequential(convolution, nn.BatchNorm2d(after), nn.ReLU())


def small_stages(n_channels: int) -> tuple[list[nn.Module], tuple[int, ...]]:
    """Return stages that each halve the image, and their numbers of channels."""
    pairs = zip((n_channels, *WIDTHS), WIDTHS, strict=False)
    return [nn.Sequential(block(a, b, 2), block(b, b)) for a, b in pairs], WIDTHS


def resnet_stages(n_channels: int) -> tuple[list[nn.Module], tuple[int, ...]]:
    """Return the same of a pretrained ResNet-18, behind a layer that makes three colours."""
    resnet = copy.deepcopy(hub.load("timm/resnet18.a1_in1k", "cpu").module).train()
    to_colours = nn.Conv2d(n_channels, 3, 1, bias=False)
    with torch.no_grad():
        start = torch.eye(3, n_channels) if n_channels >= 3 else 1 / n_channels
        to_colours.weight[:, :, 0, 0] = start
    stem, (first, *others) = resnet.embedder, resnet.encoder.stages
    stages = [nn.Sequential(to_colours, stem.embedder), nn.Sequential(stem.pooler, first)]
    return stages + others, (64, 64, 128, 256, 512)


class Body(nn.Module):
    def __init__(
        self, stages: list[nn.Module], widths: tuple[int, ...], n_classes: int
    ) -> None:
        super().__init__()
        self.stages = nn.ModuleList(stages)
        self.sides = nn.ModuleList(nn.Conv2d(width, TOP_DOWN, 1) for width in widths)
        self.head = nn.Sequential(
            block(TOP_DOWN, TOP_DOWN), nn.Conv2d(TOP_DOWN, n_classes + 4, 1)
        )
        nn.init.constant_(self.head[1].bias[:n_classes], -3)

    def forward(self, images: torch.Tensor) -> torch.Tensor:
        maps = [images := stage(images) for stage in self.stages]
        top = self.sides[-1](maps[-1])
        for side, finer in zip(self.sides[-2::-1], maps[-2::-1], strict=True):
            top = side(finer) + F.interpolate(top, scale_factor=2.0)
        return self.head(top)


def transform(images: torch.Tensor, code: int, back: bool = False) -> torch.Tensor:
    """Flip by the two low bits of `code`, then transpose by the third; or undo that."""
    axes = [axis for bit, axis in enumerate((-2, -1)) if code >> bit & 1]
    if back:
        return (images.mT if code & 4 else images).flip(axes)
    return images.flip(axes).mT if code & 4 else images.flip(axes)


class SceneNetwork:
    """Either rival. `size` is that of targets which are marked as points."""

    def __init__(
        self,
        size: float | None = None,
        *,
        pretrained: bool = False,
        n_steps: int | None = None,
        seed: int = 0,
    ) -> None:
        self.size, self.pretrained, self.seed = size, pretrained, seed
        self.n_steps = n_steps or (600 if pretrained else 2000)

    def _image(self, scene: np.ndarray) -> torch.Tensor:
        image = torch.tensor(
            (np.atleast_3d(scene) - self.mean) / self.spread, dtype=torch.float32
        )
        image = image.permute(2, 0, 1)[None]
        return F.interpolate(image, scale_factor=self.scale, mode="bilinear", antialias=True)

    def fit(self, scenes: list[np.ndarray], targets: list[Targets]) -> "SceneNetwork":
        rng = np.random.default_rng(torch.manual_seed(self.seed).initial_seed())
        pixels = np.vstack(
            [np.atleast_3d(s)[::4, ::4].reshape(-1, s[0, 0].size) for s in scenes]
        )
        self.mean, self.spread = pixels.mean(axis=0), pixels.std(axis=0)
        sizes = [
            np.full((len(t), 2), self.size) if t.sizes is None else t.sizes for t in targets
        ]
        labels = [np.zeros(len(t), int) if t.labels is None else t.labels for t in targets]
        self.classes = np.unique(np.concatenate(labels))
        self.scale = min(1.0, 20 / float(np.median(np.hypot(*np.vstack(sizes).T))))
        marked = [
            (
                self._image(s),
                (t.positions + 0.5) * self.scale,
                size * self.scale,
                self.classes.searchsorted(k),
            )
            for s, t, size, k in zip(scenes, targets, sizes, labels, strict=True)
        ]
        stages = (resnet_stages if self.pretrained else small_stages)(len(self.mean))
        self.body = Body(*stages, len(self.classes)).to(memory_format=torch.channels_last)
        optimiser = torch.optim.AdamW(self.body.parameters())
        peak_rate = 2e-3 if self.pretrained else 5e-3
        schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, peak_rate, self.n_steps)
        for _ in range(self.n_steps):
            crops = [self._crop(*marked[i], rng) for i in rng.integers(len(marked), size=BATCH)]
            images, heat, boxes, is_centre = map(torch.stack, zip(*crops, strict=True))
            out = self.body(images.contiguous(memory_format=torch.channels_last))
            logits, p = out[:, :-4], out[:, :-4].sigmoid()
            focal = torch.where(
                heat == 1,
                (1 - p) ** 2 * F.logsigmoid(logits),
                (1 - heat) ** 4 * p**2 * F.logsigmoid(-logits),
            )
            loss = ((out[:, -4:] - boxes).abs() * is_centre).sum() - focal.sum()
            optimiser.zero_grad()
            (loss / is_centre.sum().clamp(min=1)).backward()
            optimiser.step()
            schedule.step()
        self.body.eval()
        return self

    def _crop(self, image, centres, sizes, labels, rng) -> tuple[torch.Tensor, ...]:
        shape, zoom, code = (
            np.array(image.shape[2:]),
            2 ** rng.uniform(-0.4, 0.4),
            rng.integers(8),
        )
        middle = rng.uniform(0, shape)
        if len(centres) and rng.random() < 0.5:
            middle = rng.choice(centres) + rng.uniform(-32, 32, 2)
        steps = (np.arange(CROP) + 0.5 - CROP / 2) / zoom
        rows, columns = 2 * (middle[:, None] + steps) / shape[:, None] - 1
        grid = torch.tensor(np.stack(np.meshgrid(columns, rows), -1), dtype=torch.float32)
        crop = transform(F.grid_sample(image, grid[None], align_corners=False)[0], code)
        centres = (centres - middle) * zoom * (1 - 2 * np.array([code & 1, code >> 1 & 1]))
        order = [1, 0] if code & 4 else [0, 1]
        centres, sizes, n = centres[:, order] / 2 + CROP / 4, sizes[:, order] * zoom, CROP // 2
        heat, boxes = np.zeros((len(self.classes), n, n)), np.zeros((4, n, n))
        is_centre, inside = np.zeros((1, n, n)), ((centres >= 0) & (centres < n)).all(axis=1)
        for centre, size, k in zip(centres[inside], sizes[inside], labels[inside], strict=True):
            row, column = cell = centre.astype(int)
            down, across = np.exp(
                -((np.arange(n) - cell[:, None]) ** 2) / max(size.prod() / 72, 1)
            )
            heat[k] = np.maximum(heat[k], np.outer(down, across))
            boxes[:, row, column] = *(centre - cell - 0.5), *np.log(np.maximum(size, 1) / 14)
            is_centre[0, row, column] = 1
        crop = crop * float(rng.uniform(0.8, 1.25)) + float(rng.normal(0, 0.2))
        return crop, *(torch.tensor(a, dtype=torch.float32) for a in (heat, boxes, is_centre))

    @torch.inference_mode()
    def detect(self, scene: np.ndarray, threshold: float = -4.0, n_copies: int = 8) -> Targets:
        """Average the outputs for the scene's copies, and list the peaks."""
        image, total = self._image(scene), 0
        stride = 2 ** len(self.body.stages)
        image = F.pad(image, (0, -image.shape[3] % stride, 0, -image.shape[2] % stride))
        for code in range(n_copies):
            turned = transform(image, code).contiguous(memory_format=torch.channels_last)
            out = transform(self.body(turned)[0], code, back=True)
            out[-4:] = out[[-3, -4, -1, -2] if code & 4 else [-4, -3, -2, -1]]
            out[-4:-2] *= torch.tensor([1 - 2 * (code >> bit & 1) for bit in (0, 1)])[
                :, None, None
            ]
            total = total + out / n_copies
        logits = total[:-4]
        peaks = (logits == F.max_pool2d(logits, 3, 1, 1)) & (logits > threshold)
        k, rows, columns = peaks.nonzero().T.numpy()
        boxes = total[-4:].numpy()[:, rows, columns].T
        centres = 2 * (np.column_stack([rows, columns]) + 0.5 + boxes[:, :2]) / self.scale - 0.5
        sizes = 14 * np.exp(boxes[:, 2:]) / self.scale
        return Targets(centres, sizes, labels=self.classes[k], scores=logits[peaks].numpy())
