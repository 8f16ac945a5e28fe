"""Search over lattice and subgroup on simulated chips, then save and load the winner."""

import joblib
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import GridSearchCV

from sklearn_qfd import SymmetricQFD
from sklearn_qfd.datasets import make_sar_chips

X, y = make_sar_chips(900, random_state=0)
grid = {"lattice": ["square", "hexagonal"], "subgroup": ["full", "rotations", "flips"]}
search = GridSearchCV(SymmetricQFD(), grid, scoring="roc_auc", cv=3).fit(X, y)
results = search.cv_results_
for params, score in zip(results["params"], results["mean_test_score"], strict=True):
    print(f"{params['lattice']:10} {params['subgroup']:10} cross-validated AUC {score:.3f}")

joblib.dump(search.best_estimator_, "detector.joblib")
detector = joblib.load("detector.joblib")
X_new, y_new = make_sar_chips(3000, random_state=1)
auc = roc_auc_score(y_new, detector.decision_function(X_new))
print(f"Loaded {detector}: AUC {auc:.3f} on new simulated chips")
