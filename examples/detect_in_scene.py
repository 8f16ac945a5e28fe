"""From a labelled simulated scene to detections in a new one, at a chosen false-alarm rate."""

import matplotlib.pyplot as plt
import numpy as np
from scipy import ndimage
from scipy.spatial.distance import cdist
from sklearn.model_selection import cross_val_predict

from sklearn_qfd import SymmetricQFD
from sklearn_qfd.datasets import make_sar_scene
from sklearn_qfd.detection import detect, extract_chips
from sklearn_qfd.metrics import threshold_for_false_alarm
from sklearn_qfd.plotting import plot_detections


def prescreen(image: np.ndarray) -> np.ndarray:
    """Return the local maxima of a difference of Gaussians."""
    contrast = ndimage.gaussian_filter(image, 1.6) - ndimage.gaussian_filter(image, 4)
    return np.argwhere((contrast == ndimage.maximum_filter(contrast, 7)) & (contrast > 2))


image, targets = make_sar_scene(1500, n_targets=2500, random_state=0)
candidates = prescreen(image)
X, y = extract_chips(image, candidates, 9), cdist(candidates, targets).min(axis=1) <= 3
held_out = cross_val_predict(SymmetricQFD(), X, y, method="decision_function")
threshold = threshold_for_false_alarm(y, held_out, 0.05)
model = SymmetricQFD().fit(X, y)

# The model has seen only this prescreener's candidates, so it is asked only about those.
image, targets = make_sar_scene((160, 240), n_targets=10, random_state=1)
candidates = prescreen(image)
positions, scores = detect(model, image, threshold=threshold, candidates=candidates)
near = cdist(positions, targets) <= 3
print(
    f"Simulated scene: {near.any(axis=0).sum()} of {len(targets)} targets found, with "
    f"{np.sum(~near.any(axis=1))} false alarms among {len(candidates)} candidates"
)
plot_detections(image, positions, scores, targets=targets).set_title("Simulated SAR scene")
plt.savefig("detect_in_scene.png", dpi=100)
print("Saved detect_in_scene.png")
