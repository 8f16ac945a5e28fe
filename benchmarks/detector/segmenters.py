"""Two rivals that outline the targets in given boxes: a watershed, and a small U-Net."""

from collections.abc import Callable

import numpy as np
import torch
from scipy import ndimage
from skimage import filters, measure, segmentation
from torch import nn

from sklearn_qfd import Targets

from .datasets import Scenes

SIDE, SPAN = 40, 1.3  # of a chip: in its pixels, and in its box's longer side
OFFSETS = (np.arange(SIDE) - (SIDE - 1) / 2) * SPAN / SIDE


def largest_contour(field: np.ndarray) -> np.ndarray | None:
    """Return the longest contour at one half."""
    contours = measure.find_contours(np.pad(field, 1), 0.5)
    return max(contours, key=len) - 1 if contours else None


def watershed_outlines(train: Scenes) -> Callable[[np.ndarray, Targets], list]:
    """Threshold each box by Otsu's rule, and part what touches by a watershed from the centres.

    The marks say only whether targets are brighter or darker than their surroundings.
    """
    contrasts = []
    for image, marks in zip(train.images, train.targets, strict=True):
        grey, inside = np.atleast_3d(image).mean(axis=2), marks.to_mask(image.shape) > 0
        around = ndimage.binary_dilation(inside, iterations=3) & ~inside
        contrasts += [grey[inside].mean() - grey[around].mean()] if inside.any() else []
    sign = np.sign(sum(contrasts))

    def draw(image: np.ndarray, found: Targets) -> list:
        grey = ndimage.gaussian_filter(sign * np.atleast_3d(image).mean(axis=2), 1)
        outlines = []
        for box in np.asarray(found):
            low = np.maximum(box[:2] - 0.65 * box[2:], 0).astype(int)
            high = np.ceil(box[:2] + 0.65 * box[2:]).astype(int) + 1
            chip = grey[low[0] : high[0], low[1] : high[1]]
            is_target = ndimage.binary_fill_holes(chip > filters.threshold_otsu(chip))
            seeds = np.zeros(chip.shape, int)
            others = np.rint(found.positions[found.scores > 0] - low).astype(int)
            seeds[tuple(others[((others >= 0) & (others < chip.shape)).all(axis=1)].T)] = 2
            # A curled target may not lie under its box's centre.
            _, nearest = ndimage.distance_transform_edt(~is_target, return_indices=True)
            centre = np.minimum(np.rint(box[:2] - low), np.subtract(chip.shape, 1)).astype(int)
            seeds[tuple(nearest[:, centre[0], centre[1]])] = 1
            depth = ndimage.distance_transform_edt(is_target)
            basins = segmentation.watershed(-depth, seeds, mask=is_target)
            contour = largest_contour(1.0 * (basins == 1))
            outlines.append(None if contour is None else contour + low)
        return outlines

    return draw


def cut(image: np.ndarray, box: np.ndarray, order: int = 1) -> np.ndarray:
    """Return the (bands, SIDE, SIDE) chip around a box."""
    places = np.meshgrid(*(box[:2, None] + box[2:].max() * OFFSETS), indexing="ij")
    planes = np.moveaxis(np.atleast_3d(image), 2, 0)
    return np.array(
        [ndimage.map_coordinates(p, places, "f4", order, "nearest") for p in planes]
    )


def network_input(image: np.ndarray, box: np.ndarray) -> np.ndarray:
    """Return a standardised chip, and a mask of its box."""
    chip = cut(image, box)
    rows, columns = np.abs(OFFSETS) * box[2:].max() < box[2:, None] / 2
    standard = (chip - chip.mean(axis=(1, 2), keepdims=True)) / (chip.std() + 1e-3)
    return np.concatenate([standard, np.outer(rows, columns)[None]], dtype="f4")


def block(n_inputs: int, n_outputs: int) -> nn.Module:
    layers = []
    for depth in n_inputs, n_outputs:
        layers += [
            nn.Conv2d(depth, n_outputs, 3, padding=1),
            nn.BatchNorm2d(n_outputs),
            nn.ReLU(),
        ]
    return nn.Sequential(*layers)


class UNet(nn.Module):
    """Three levels of 8, 16 and 32 channels, trained on turned copies of jittered boxes."""

    def __init__(self, seed: int, n_steps: int = 500) -> None:
        super().__init__()
        self.rng, self.n_steps = np.random.default_rng(seed), n_steps
        torch.manual_seed(seed)

    def forward(self, chips: torch.Tensor) -> torch.Tensor:
        levels = [self.down[0](chips)]
        for layer in self.down[1:]:
            levels.append(layer(nn.functional.max_pool2d(levels[-1], 2)))
        maps = levels.pop()
        for layer in self.up:
            maps = layer(
                torch.cat([levels.pop(), nn.functional.interpolate(maps, scale_factor=2)], 1)
            )
        return self.out(maps)

    def fit(self, train: Scenes) -> "UNet":
        marks = [
            (image, mark)
            for image, targets in zip(train.images, train.targets, strict=True)
            for mark in targets
        ]
        examples = []
        for index in self.rng.integers(len(marks), size=1500):
            image, mark = marks[index]
            box = np.asarray(mark)[0]
            box += np.tile(box[2:], 2) * self.rng.normal(0, [0.04, 0.04, 0.08, 0.08])
            truth = cut(mark.to_mask(image.shape).astype("f4"), box)
            examples.append(np.concatenate([network_input(image, box), truth]))
        data = torch.tensor(np.array(examples))
        self.down = nn.ModuleList([block(data.shape[1] - 1, 8), block(8, 16), block(16, 32)])
        self.up, self.out = nn.ModuleList([block(48, 16), block(24, 8)]), nn.Conv2d(8, 1, 1)
        optimiser = torch.optim.AdamW(self.parameters())
        schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 0.01, self.n_steps)
        for step in range(self.n_steps):
            batch = torch.rot90(data[self.rng.integers(len(data), size=16)], step % 4, (2, 3))
            batch = batch.flip(3) if step % 8 > 3 else batch
            loss = nn.functional.binary_cross_entropy_with_logits(
                self(batch[:, :-1]), batch[:, -1:]
            )
            optimiser.zero_grad()
            loss.backward()
            optimiser.step()
            schedule.step()
        return self.eval()

    def draw(self, image: np.ndarray, found: Targets) -> list:
        if not len(boxes := np.asarray(found)):
            return []
        with torch.no_grad():
            chips = torch.tensor(np.array([network_input(image, box) for box in boxes]))
            fields = self(chips).sigmoid()[:, 0].numpy()
        outlines = []
        for field, box in zip(fields, boxes, strict=True):
            contour = largest_contour(field)
            step = box[2:].max() * SPAN / SIDE
            outlines.append(
                None if contour is None else box[:2] + step * (contour - (SIDE - 1) / 2)
            )
        return outlines
