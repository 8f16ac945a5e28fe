"""A prescreener and a classifier of chips on simulated radar, at a chosen false-alarm rate."""

from functools import partial

import matplotlib.pyplot as plt
import numpy as np
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import cross_val_predict

from sklearn_qfd import FilterBankFisher, SymmetricQFD
from sklearn_qfd._plots.scenes import plot_detections
from sklearn_qfd.datasets import make_sar_scene
from sklearn_qfd.detection import detect, extract_chips, find_candidates
from sklearn_qfd.metrics import match_detections, threshold_for_false_alarm

# Blurred this much, a long target has one peak, near its centre.
prescreen = partial(find_candidates, smoothing=1.6, threshold=3)

image, targets = make_sar_scene(700, n_targets=450, random_state=0)
candidates = prescreen(image)
X, y = (
    extract_chips(image, candidates, 9),
    match_detections(candidates, targets, one_to_one=False) >= 0,
)
held_out = {
    model: cross_val_predict(model, X, y, cv=3, method="decision_function")
    for model in (SymmetricQFD(), FilterBankFisher())
}
model = max(held_out, key=lambda model: roc_auc_score(y, held_out[model])).fit(X, y)
threshold = threshold_for_false_alarm(y, held_out[model], 0.1)

# The model has seen only this prescreener's candidates, so it is asked only about those.
image, targets = make_sar_scene((160, 240), n_targets=10, random_state=1)
candidates = prescreen(image)
positions, scores = detect(
    model, image, threshold=threshold, candidates=candidates, border="reflect"
)
hit = match_detections(positions, targets) >= 0
title = f"{hit.sum()} of {len(targets)} targets, {np.sum(~hit)} false alarms"
print(f"Simulated scene: {title} among {len(candidates)} candidates")
plot_detections(image, positions, scores, targets=targets).set_title(
    f"Simulated radar, {type(model).__name__}: {title}"
)
plt.savefig("detect_in_scene.png", dpi=100)
print("Saved detect_in_scene.png")
