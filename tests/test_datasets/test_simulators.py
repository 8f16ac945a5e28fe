import numpy as np
import pytest
from scipy.spatial.distance import pdist
from sklearn.metrics import roc_auc_score

from sklearn_qfd import SymmetricQFD
from sklearn_qfd.datasets import make_sar_chips, make_sar_scene


@pytest.mark.parametrize(
    ("settings", "shape"),
    [
        ({}, (9, 9)),
        ({"size": 4}, (4, 4)),
        ({"size": 12}, (12, 12)),
        ({"lattice": "hexagonal", "size": 3}, (19,)),
    ],
)
def test_chips_are_seeded(settings, shape):
    X, y = make_sar_chips(50, target_fraction=0.2, random_state=0, **settings)
    assert (X.shape, y.sum()) == ((50, *shape), 10)
    np.testing.assert_array_equal(
        X, make_sar_chips(50, target_fraction=0.2, random_state=0, **settings)[0]
    )
    assert not np.allclose(
        X, make_sar_chips(50, target_fraction=0.2, random_state=1, **settings)[0]
    )


@pytest.mark.parametrize("lattice", ["square", "hexagonal"])
def test_shape_and_not_brightness_tells_the_classes_apart(lattice):
    X, y = make_sar_chips(4000, lattice=lattice, random_state=0)
    linear, quadratic = (
        roc_auc_score(
            y[2000:],
            SymmetricQFD(lattice, degree=k).fit(X[:2000], y[:2000]).decision_function(X[2000:]),
        )
        for k in (1, 2)
    )
    assert linear < 0.75
    assert quadratic > 0.85


def test_targets_face_every_way():
    X, y = make_sar_chips(4000, target_fraction=1, random_state=0)
    assert y.all()
    mean = X.mean(axis=0)
    for moved in (np.rot90(mean), mean.T):
        np.testing.assert_allclose(moved, mean, atol=0.45)


def test_scene():
    image, targets = make_sar_scene((96, 120), n_targets=20, random_state=0)
    np.testing.assert_array_equal(
        image, make_sar_scene((96, 120), n_targets=20, random_state=0)[0]
    )
    assert pdist(targets).min() >= 16
    assert ((targets >= 8) & (targets < np.subtract(image.shape, 8))).all()
    assert image[tuple(targets.T)].mean() > image.mean() + 6
    with pytest.raises(ValueError, match=r"n_targets.*0 to 20"):
        make_sar_scene((96, 120), n_targets=21)
    assert make_sar_scene(10, n_targets=0)[1].shape == (0, 2)
