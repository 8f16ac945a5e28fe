"""The filter bank, against literal constructions and by its properties."""

import pickle
from functools import reduce

import dask.array as da
import numpy as np
import pytest
from scipy import ndimage, optimize, sparse
from scipy.special import log_softmax
from sklearn.base import clone
from sklearn.datasets import load_digits
from sklearn.metrics import log_loss
from sklearn.model_selection import GridSearchCV

from sklearn_qfd import (
    FilterBankFisher,
    FilterBankFisherCV,
    FilterBankTransformer,
    Lattice,
    SymmetricQFD,
)
from sklearn_qfd._filterbank.bank import Channels, features_of_chip
from sklearn_qfd._fisher import calibration
from sklearn_qfd._utils import blocks
from sklearn_qfd.datasets import make_sar_chips
from sklearn_qfd.detection import extract_chips, response_map

import oracles
from oracles import (
    ROUNDS_ALIKE,
    assert_close,
    assert_same_response,
    flat,
    random_chips,
    square_copies,
)

SMALL = {"n_filters": 4, "n_hidden": 24}
_RING = np.exp(2j * np.pi * np.arange(5) / 5) * np.array([[1], [1.9 + 0.4j], [3.1]])
GEOMETRIES = {
    "square": ((9, 9), {}),
    "even": ((8, 8, 2), {"subgroup": "C4"}),
    "rectangle": ((3, 4, 13), {"channel_axis": 1}),
    "large": ((40, 40), {"subgroup": "flip_ud"}),
    "tiny": ((2, 2), {}),
    "many bands": ((3, 3, 20), {}),
    "hexagon": ((61,), {"lattice": "hexagonal"}),
    "large hexagon": ((547,), {"lattice": "hexagonal", "subgroup": "C2"}),
    "cube": ((4, 4, 4), {"lattice": "cubic"}),
    "stack": ((3, 7, 7, 2), {"lattice": "cubic", "subgroup": "axial"}),
    "tilted": (
        (49,),
        {"lattice": Lattice.from_points(Lattice.square(7).points[::-1] @ [[4, 3], [-3, 4]])},
    ),
    "rings": (
        (15,),
        {
            "lattice": Lattice.from_points(
                np.column_stack([_RING.real.ravel(), _RING.imag.ravel()])
            )
        },
    ),
    "no geometry": ((6,), {"lattice": Lattice.from_permutations([np.roll(np.arange(6), 1)])}),
}


def copies_of(X, model, channels_first=False):
    group = model.lattice_.permutations(model.subgroup_)
    if channels_first:
        return [X.reshape(len(X), -1, group.shape[1])[:, :, p].reshape(X.shape) for p in group]
    return [X.reshape(len(X), group.shape[1], -1)[:, p].reshape(X.shape) for p in group]


def literal_terms(saved, pixels):
    """One copy's terms in float64, from the saved arrays as the manual describes them."""
    values = (pixels - saved["centre"]) * saved["scale"]
    if saved["bands"] is not None:
        values = np.concatenate([values @ saved["bands"], values], axis=2)
    maps = []
    for layer in saved["layers"]:
        seen_channels = values[..., slice(*layer["channels"])]
        blurs = [
            sparse.csr_array(tuple(b["parts"]), b["shape"]).toarray()
            if isinstance(b, dict)
            else b
            for b in layer["blurs"]
        ]
        patches = (reduce(np.kron, blurs) @ seen_channels if blurs else seen_channels)[
            :, layer["neighbours"]
        ].swapaxes(2, 3)
        responses = patches.reshape(*patches.shape[:2], -1) @ layer["filters"][:, :-1].T
        energies = layer["windows"] @ np.maximum(responses + layer["filters"][:, -1], 0) ** 2
        maps.append(flat(energies.swapaxes(1, 2) + 0.01) ** 0.25)
    maps = np.hstack(maps)
    hidden = maps @ saved["projection"].T @ saved["hidden"][:, :-1].T + saved["hidden"][:, -1]
    return np.hstack([maps, np.maximum(hidden, 0)]) * saved["scales"]


@pytest.mark.parametrize("name", GEOMETRIES)
def test_features_are_the_mean_over_moved_chips(name):
    shape, settings = GEOMETRIES[name]
    X, first = random_chips(21, shape)[0], "channel_axis" in settings
    bank = FilterBankTransformer(**SMALL, **settings).fit(X)
    saved, n_pixels = bank.__getstate__()["_bank"], bank.lattice_.n_pixels
    chips = np.moveaxis(X, 1, -1) if first else X
    terms = [
        literal_terms(saved, copy.reshape(21, n_pixels, -1)) for copy in copies_of(chips, bank)
    ]
    Z = bank.transform(X)
    assert_close(Z, np.mean(terms, axis=0), 1e-3)
    chip_copies = [copy[0].reshape(n_pixels, -1) for copy in copies_of(chips, bank)]
    assert_close(features_of_chip(bank._features.bank, chip_copies), Z[0], 1e-4)
    assert np.linalg.matrix_rank(Z - Z.mean(axis=0)) == 20


@pytest.mark.parametrize("shrinkage", ["auto", None])
@pytest.mark.parametrize("name", GEOMETRIES)
def test_copies_score_alike(name, shrinkage):
    shape, settings = GEOMETRIES[name]
    X, y = random_chips(40, shape)
    model = FilterBankFisher(shrinkage=shrinkage, **SMALL, **settings).fit(X[:30], y[:30])
    for copy in copies_of(X, model, "channel_axis" in settings):
        assert_close(model.decision_function(copy), model.decision_function(X), 1e-8)
    backwards, forwards = (model.transformer_.transform(X[::step])[::step] for step in (-1, 1))
    assert_close(backwards, forwards, 1e-12 if ROUNDS_ALIKE else 1e-4)
    assert_close(
        model.transformer_.transform(X) @ model.coef_[0] + model.intercept_,
        model.decision_function(X),
    )


def test_what_is_not_imposed_is_not_tied(sar):
    X, y = sar
    score = FilterBankFisher(subgroup="rotations", **SMALL).fit(X, y).decision_function
    assert np.abs(score(X[:, ::-1]) - score(X)).max() > 0.05 * score(X).std()


def test_neighbourhoods_are_a_pixel_and_those_around_it():
    for lattice, count in [
        (Lattice.hexagonal(4), 7),
        (GEOMETRIES["tilted"][1]["lattice"], 9),
        (Lattice.cubic(3), 27),
    ]:
        bank = FilterBankTransformer(lattice, **SMALL).fit(
            random_chips(9, (lattice.n_pixels,))[0]
        )
        centre = np.linalg.norm(lattice.points, axis=1).argmin()
        found = bank.__getstate__()["_bank"]["layers"][0]["neighbours"][centre]
        assert sorted(found) == sorted(
            np.argsort(np.linalg.norm(lattice.points, axis=1))[:count]
        )


@pytest.mark.parametrize("solver", ["primal", "dual"])
@pytest.mark.parametrize("n_classes", [2, 3])
def test_leave_one_out_equals_refitting_without_each_chip_and_its_copies(solver, n_classes):
    X, y = random_chips(50, (4, 4), n_classes)
    X, y, family = np.r_[X, X[:9, ::-1], X[:3]], np.r_[y, y[:9], y[:3]], np.r_[:50, :9, :3]
    search = FilterBankFisherCV(subgroups=["C4"], shrinkages=[0.2], solver=solver, **SMALL).fit(
        X, y
    )
    Z = search.transformer_.transform(X)
    covariance = oracles.mean_covariance(Z, y)
    ridge = 0.25 * np.trace(covariance) / Z.shape[1]
    assert -search.best_score_ == pytest.approx(oracles.refit_held_out(Z, y, ridge, family)[0])
    if n_classes == 2:
        step = Z[y == 1].mean(axis=0) - Z[y == 0].mean(axis=0)
        expected = Z @ np.linalg.solve(covariance + ridge * np.eye(len(step)), step)
        assert_same_response(search.decision_function(X), expected)


@pytest.mark.parametrize("shape", [(5, 5), (3, 3, 20)])
@pytest.mark.parametrize("solver", ["primal", "dual"])
def test_the_model_depends_only_on_the_data(shape, solver, rng):
    X, y = random_chips(90, shape, 3)
    counts, order = rng.integers(0, 3, 90), rng.permutation(90)
    model = FilterBankFisher(solver=solver, **SMALL)
    expected = clone(model).fit(X, y, counts).predict_proba(X)
    units = np.geomspace(1e-9, 1e3, X[0, 0, 0].size)
    for chips, *others in [
        (X[order], y[order], 1e9 * counts[order]),
        (X.repeat(counts, axis=0), y.repeat(counts)),
        (np.concatenate(square_copies(X)), np.tile(y, 8), np.tile(counts, 8)),
        (
            da.from_array(X, (31, *shape)) if solver == "primal" else flat(X).reshape(X.shape),
            y,
            counts,
        ),
    ]:
        assert_close(model.fit(chips, *others).predict_proba(X), expected, 1e-4)
    assert_close(
        model.fit((X + 99) * units, y, counts).predict_proba((X + 99) * units), expected, 1e-4
    )


def test_sizes_and_seeds(sar):
    X = sar[0]

    def features(**settings):
        return FilterBankTransformer(**SMALL | settings).fit_transform(X)

    assert features(n_hidden=0).shape[1] == features().shape[1] - 24 == 36
    assert features(n_filters=6, n_hidden=0).shape[1] == 54
    assert np.abs(features(random_state=1) - features()).max() > 0.01
    np.testing.assert_array_equal(features(random_state=np.random.RandomState(0)), features())
    weighted = FilterBankTransformer(**SMALL).fit(X, sample_weight=np.arange(400) < 99)
    assert_close(
        weighted.transform(X), FilterBankTransformer(**SMALL).fit(X[:99]).transform(X), 1e-4
    )


@pytest.mark.parametrize("lattice", [Lattice.square(15), Lattice.hexagonal(8)], ids=repr)
def test_n_angles_ties_the_turns_between(lattice, rng):
    z, centres = lattice.points @ [1, 1j], rng.uniform(-2.5, 2.5, (30, 4, 2)) @ [1, 1j]
    n_angles = len(lattice.permutations())  # twice the rotations

    def blobs(angle):
        return (
            np.exp(-(np.abs(z[:, None, None] - centres * np.exp(1j * angle)) ** 2) / 4)
            .sum(axis=2)
            .T
        )

    changes = []
    for n in (None, n_angles):
        bank = FilterBankTransformer(lattice, "rotations", n_angles=n, **SMALL).fit(blobs(0))
        changes.append(
            np.std(bank.transform(blobs(2 * np.pi / n_angles)) - bank.transform(blobs(0)))
        )
        for copy in copies_of(blobs(0), bank):
            np.testing.assert_array_equal(bank.transform(copy), bank.transform(blobs(0)))
    assert changes[1] < 0.5 * changes[0]


def test_a_stream_keeps_the_bank_of_its_first_batch(sar):
    X, y = sar
    stream = FilterBankFisher(shrinkage=0.1, **SMALL).partial_fit(X[:100], y[:100], [0, 1])
    stream = pickle.loads(pickle.dumps(stream)).partial_fit(X[100:], y[100:])
    Z = FilterBankTransformer(**SMALL).fit(X[:100]).transform(X)
    covariance = oracles.mean_covariance(Z, y)
    shrunk = 0.9 * covariance + 0.1 * np.trace(covariance) / Z.shape[1] * np.eye(Z.shape[1])
    expected = Z @ np.linalg.solve(shrunk, Z[y == 1].mean(axis=0) - Z[y == 0].mean(axis=0))
    assert_same_response(stream.decision_function(X), expected)
    with pytest.raises(ValueError, match="n_hidden changed"):
        stream.set_params(n_hidden=5).partial_fit(X, y)
    with pytest.raises(ValueError, match="first batch fixes"):
        FilterBankFisher().partial_fit(X, y, [0, 1], np.zeros(400))


def test_it_beats_the_quadratic_on_digits_and_is_calibrated(rng):
    X, y = load_digits(return_X_y=True)
    order = rng.permutation(len(y))
    train, test = (X[order[:300]], y[order[:300]]), (X[order[300:]], y[order[300:]])
    quadratic, bank = SymmetricQFD().fit(*train), FilterBankFisher().fit(*train)
    assert 1 - bank.score(*test) < 0.7 * (1 - quadratic.score(*test))
    assert bank.predict_proba(test[0]).max(axis=1).mean() == pytest.approx(
        bank.score(*test), abs=0.07
    )
    stream = FilterBankFisher(n_filters=16, n_hidden=64).partial_fit(*train, range(10))
    assert stream.score(*test) > quadratic.score(*test)


def test_the_multinomial_rule_minimises_its_penalised_loss(monkeypatch):
    seen, loosened = [], calibration._fit_multinomial
    monkeypatch.setattr(
        calibration, "_fit_multinomial", lambda *a: seen.append((a, loosened(*a))) or seen[0][1]
    )
    FilterBankFisher(**SMALL).fit(*random_chips(200, (3, 3), 4))
    (held_out, loss, slopes, offsets, n), fitted = seen[0]
    responses, targets = (
        held_out.part.responses[loss.column],
        loss.targets[:, held_out.part.labels],
    )

    def objective(parameters):
        A, b = parameters[:12].reshape(4, 3), parameters[12:]
        penalty = (
            calibration.SHARED_SLOPE_PRIOR
            * np.sum(((A - slopes) * np.abs(responses).mean()) ** 2)
            / 2
        )
        return penalty - np.sum(targets * log_softmax(A @ responses + b[:, None], axis=0))

    best = optimize.minimize(objective, np.r_[slopes.ravel(), offsets])
    assert objective(np.r_[fitted[0].ravel(), fitted[1]]) == pytest.approx(best.fun, abs=1e-4)
    assert n == 200


def test_the_multinomial_rule_unmasks_a_middle_class(monkeypatch, rng):
    y = np.arange(3000) % 5
    X = rng.standard_normal((3000, 3, 3)) * 1.5 ** y[:, None, None]
    losses = []
    for stiffness in (calibration.SHARED_SLOPE_PRIOR, 1e12):
        monkeypatch.setattr(calibration, "SHARED_SLOPE_PRIOR", stiffness)
        model = FilterBankFisher(**SMALL).fit(X[:1500], y[:1500])
        losses.append(log_loss(y[1500:], model.predict_proba(X[1500:])))
    assert losses[0] < losses[1] - 0.01


@pytest.mark.parametrize("cv", [None, 2])
@pytest.mark.parametrize("solver", ["primal", "dual"])
def test_the_search_shares_responses_and_equals_separate_fits(sar, cv, solver, monkeypatch):
    X, y = sar[0][:150], sar[1][:150]
    settings = {"solver": solver, "n_angles": 8, **SMALL}
    subgroups, shrinkages, passes, mapping = (
        ["C1", "D1@0", "C4", "D4"],
        [0.01, 0.5],
        [],
        Channels.standardise,
    )
    monkeypatch.setattr(
        Channels, "standardise", lambda s, p: passes.append(len(p)) or mapping(s, p)
    )
    search = FilterBankFisherCV(
        subgroups=subgroups, shrinkages=shrinkages, cv=cv, scoring=cv and "roc_auc", **settings
    )
    scores = search.fit(X, y).cv_results_["mean_test_score"]
    # Two passes fit a bank and one applies it, however many subgroups there are.
    assert sum(passes) == 150 * (7 if cv else 3)
    if cv:
        grid = [{"subgroup": [name], "shrinkage": shrinkages} for name in subgroups]
        peer = GridSearchCV(FilterBankFisher(**settings), grid, cv=cv, scoring="roc_auc").fit(
            X, y
        )
        expected = peer.cv_results_["mean_test_score"]
    else:
        alone = [clone(search).set_params(subgroups=[name]).fit(X, y) for name in subgroups]
        expected = np.concatenate([result.cv_results_["mean_test_score"] for result in alone])
    np.testing.assert_allclose(scores, expected, atol=1e-3 if cv else 1e-5)
    winner = FilterBankFisher(**search.best_params_, **settings).fit(X, y)
    assert_same_response(search.decision_function(X), winner.decision_function(X), 1e-3)


def test_memory_does_not_grow_with_the_chips(peak_bytes, monkeypatch):
    X, y = random_chips(30_000, (3, 3))
    model = FilterBankFisher(n_filters=8, n_hidden=200, solver="primal")
    expected = model.fit(X, y).decision_function(X[:99])
    monkeypatch.setattr(blocks, "CACHE_BYTES", 2**20)
    few, many = (peak_bytes(lambda n=n: model.fit(X[:n], y[:n])) for n in (10_000, 30_000))
    assert many - few < 0.4 * 20_000 * 4 * 272
    assert_close(model.decision_function(X[:99]), expected, 1e-9)


@pytest.mark.parametrize(
    ("shape", "n_classes", "settings"),
    [
        ((9, 9), 2, {}),
        ((4, 7, 2), 3, {"n_hidden": 0}),
        ((12, 12), 2, {"subgroup": "C4"}),
        ((13, 5), 2, {"subgroup": "none"}),
        ((5, 5, 18), 2, {"subgroup": "D1@45"}),
        ((3, 3), 2, {}),
        ((5, 5), 2, {"n_angles": 8}),
        ((5, 5), 2, {"lattice": "hexagonal"}),
    ],
)
def test_response_map_is_the_decision_function(shape, n_classes, settings, rng):
    X, y = random_chips(60, shape, n_classes)
    model = FilterBankFisher(shrinkage=0.01, **SMALL | settings).fit(X + 1e6, y)
    image = rng.normal(1e6 + 1, 1, (35, 19, *shape[2:]))
    expected = model.decision_function(
        extract_chips(image, list(np.ndindex(35, 19)), shape[:2])
    )
    assert_close(
        response_map(model, image, border="reflect").reshape(expected.shape), expected, 1e-3
    )


@pytest.mark.parametrize("make", [SymmetricQFD, lambda: FilterBankFisher(**SMALL)])
def test_evidence_is_what_hiding_a_pixel_costs(make, rng):
    X, y = rng.standard_normal((200, 7, 7)), np.arange(200) % 2
    X[y == 1, 1:3, 1:3] += 4
    model = make().fit(X, y)
    evidence = model.evidence(X[1:20:2])
    assert np.unravel_index(evidence.mean(axis=0).argmax(), (7, 7)) in [
        (1, 1),
        (1, 2),
        (2, 1),
        (2, 2),
    ]
    hidden = np.where(
        ndimage.binary_dilation(np.arange(49).reshape(7, 7) == 10), np.median(X[1]), X[1]
    )
    assert evidence[0, 1, 3] == pytest.approx(model.decision_function([X[1], hidden]) @ [1, -1])
    assert_close(np.asarray(model.evidence(da.from_array(X[1:20:2], (4, 7, 7)), 0)), -evidence)


@pytest.mark.parametrize("solver", ["primal", "dual"])
@pytest.mark.parametrize("shape", [(3, 3), (2, 2, 17), (1, 1)])
@pytest.mark.filterwarnings("ignore:The values of X lie far")
def test_degenerate_and_far_chips_give_finite_answers(solver, shape):
    X, y = random_chips(30, shape, 3)
    for chips, labels in [
        (0 * X, y),
        (0 * X + 3.3, y),
        (X[y], y),
        (X[:3], np.arange(3)),
        (X > 1, y),
    ]:
        model = FilterBankFisher(solver=solver, **SMALL).fit(chips, labels)
        for test in (chips, -1e300 * X):
            np.testing.assert_allclose(model.predict_proba(test).sum(axis=1), 1)
    assert FilterBankFisher(solver=solver, **SMALL).fit(X[y], y).score(X[y], y) == 1


@pytest.mark.parametrize(
    ("shape", "settings", "message"),
    [
        ((5, 5), {"n_filters": 0}, "n_filters"),
        ((5, 5), {"n_hidden": -1}, "n_hidden"),
        ((5, 5), {"n_angles": 6}, "multiple of the 4"),
        ((3, 3, 3), {"n_angles": 8, "lattice": "cubic"}, "plane"),
        ((5, 5), {"random_state": "a"}, "seed"),
        ((300, 300), {}, "limit of 65,536"),
        ((5, 5), {"n_hidden": 30_000, "solver": "primal"}, "fewer filters.*memory_limit"),
        ((30_001,), {"subgroup": "none"}, "chip_shape.*memory_limit"),
    ],
)
def test_refusals(shape, settings, message):
    with pytest.raises((ValueError, TypeError), match=message):
        FilterBankFisher(**settings).fit(np.zeros((4, *shape)), [0, 1, 0, 1])


def test_a_saved_model_holds_no_chips():
    X, y = make_sar_chips(1500, size=5, random_state=0)
    few, many = (
        len(pickle.dumps(FilterBankFisher(**SMALL).fit(X[:n], y[:n]))) for n in (30, 1500)
    )
    assert abs(many - few) < 50


@pytest.mark.parametrize("kind", [FilterBankTransformer, FilterBankFisher, FilterBankFisherCV])
def test_progress_shapes_and_priors(kind, capsys):
    X, y = random_chips(40, (2, 3, 4))
    model = kind(chip_shape=(2, 3, 4), channel_axis=1, verbose=True, **SMALL).fit(flat(X), y)
    assert model.lattice_ == Lattice.square((3, 4))
    assert "maps: 100%" in capsys.readouterr().out
    if kind is not FilterBankTransformer:
        even, tilted = (
            model.set_params(priors=p).fit(X, y).intercept_ for p in ([1, 1], [1, 9])
        )
        assert tilted - even == pytest.approx([np.log(9)])


def test_turns_of_a_rectangle_are_about_its_centre(rng):
    X = np.zeros((6, 9, 15))
    X[:, 2:7, 5:10] = rng.random((6, 5, 5))
    turned = X.copy()
    turned[:, :, 3:12] = np.rot90(X[:, :, 3:12], axes=(1, 2))
    bank = FilterBankTransformer(subgroup="none", n_angles=4, **SMALL).fit(X)
    assert_close(bank.transform(turned), bank.transform(X), 1e-3)
