"""The rival: a small convolutional network in PyTorch, from the extra `benchmarks`.

Three 3×3 convolutions of 24, 32 and 48 channels with batch normalisation, the last two
with stride 2; dropout; a dense layer of 64. AdamW with a one-cycle rate of 3e-3 runs on
batches of 64, each moved by an element of the group. Scores are means over the copies.
"""

import numpy as np
import torch
from torch import nn


def steps_for(n_chips: int) -> int:
    return 400 if n_chips < 1000 else 1200 if n_chips < 4000 else 4000


class Network:
    def __init__(self, subgroup: str = "full", seed: int = 0) -> None:
        self.n_copies, self.seed = {"full": 8, "rotations": 4}[subgroup], seed

    def _tensor(self, X: np.ndarray) -> torch.Tensor:
        chips = ((X.reshape(*X.shape[:3], -1) - self.mean) / self.deviation).astype(np.float32)
        return torch.from_numpy(chips).permute(0, 3, 1, 2)

    @staticmethod
    def _moved(chips: torch.Tensor, element: int) -> torch.Tensor:
        moved = torch.rot90(chips.flip(2) if element >= 4 else chips, element % 4, (2, 3))
        return moved.contiguous(memory_format=torch.channels_last)

    def fit(self, X: np.ndarray, y: np.ndarray) -> "Network":
        torch.manual_seed(self.seed)
        self.classes_, labels = np.unique(y, return_inverse=True)
        pixels = X.reshape(-1, X[0, 0, 0].size)
        self.mean, self.deviation = pixels.mean(axis=0), pixels.std(axis=0)
        chips, targets = self._tensor(X), torch.from_numpy(labels)
        layers: list[nn.Module] = []
        for before, after, stride in [(chips.shape[1], 24, 1), (24, 32, 2), (32, 48, 2)]:
            layers += [nn.Conv2d(before, after, 3, stride, 1), nn.BatchNorm2d(after), nn.ReLU()]
        width = 48 * -(-X.shape[1] // 4) * -(-X.shape[2] // 4)
        layers += [nn.Flatten(), nn.Dropout(0.3), nn.Linear(width, 64), nn.ReLU()]
        self.net = nn.Sequential(*layers, nn.Linear(64, len(self.classes_)))
        self.net.to(memory_format=torch.channels_last)
        n_steps, optimiser = steps_for(len(y)), torch.optim.AdamW(self.net.parameters())
        schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 3e-3, total_steps=n_steps)
        for step in range(n_steps):
            batch = torch.randint(len(y), (64,))
            logits = self.net(self._moved(chips[batch], step % self.n_copies))
            optimiser.zero_grad()
            nn.functional.cross_entropy(logits, targets[batch]).backward()
            optimiser.step()
            schedule.step()
        self.net.eval()
        return self

    def decision_function(self, X: np.ndarray) -> np.ndarray:
        with torch.inference_mode():
            blocks = [
                sum(self.net(self._moved(block, g)) for g in range(self.n_copies))
                for block in self._tensor(X).split(512)
            ]
        scores = torch.cat(blocks).numpy() / self.n_copies
        return scores[:, 1] - scores[:, 0] if len(self.classes_) == 2 else scores

    def predict(self, X: np.ndarray) -> np.ndarray:
        scores = self.decision_function(X)
        return self.classes_[(scores > 0) * 1 if scores.ndim == 1 else scores.argmax(axis=1)]
