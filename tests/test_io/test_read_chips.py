"""The reader of chips, on files as people save them."""

import numpy as np
import pytest
import rasterio
import tifffile
from PIL import Image
from scipy.io import savemat

from sklearn_qfd.io import read_chips

from oracles import write_raster

X = np.random.default_rng(0).integers(0, 255, (40, 7, 7, 3), dtype=np.uint8)
Y, TEST = np.arange(40) % 4 == 0, np.arange(40) >= 28
NAMES, GREY = np.where(Y, "ship", "water"), X[..., 0]


def saved(folder, name="chips.npz", **arrays):
    (
        savemat(folder / name, arrays)
        if name.endswith(".mat")
        else np.savez(folder / name, **arrays)
    )
    return folder / name


@pytest.mark.parametrize(
    ("name", "arrays", "channels", "note"),
    [
        ("a.npz", {"X": X, "y": Y * 1, "test": TEST}, 3, "on axis 3"),
        (
            "a.npz",
            {"x": np.moveaxis(X, 3, 1), "Y": NAMES, "is_test": TEST * 1.0},
            3,
            "on axis 1",
        ),
        (
            "a.npz",
            {"images": GREY, "labels": NAMES.astype("S"), "Test": np.flatnonzero(TEST)},
            1,
            "ship (10",
        ),
        (
            "a.npz",
            {"X": GREY.reshape(40, -1), "y": Y[:, None], "is_train": ~TEST},
            1,
            "flat rows",
        ),
        (
            "a.npz",
            {"X": X, "y": np.where(Y, "car", "tree"), "test": TEST, "meta": {"a": 1}},
            3,
            "unused: meta",
        ),
        (
            "a.mat",
            {"X": np.moveaxis(X, 0, 3), "y": NAMES, "test": np.flatnonzero(TEST) + 1},
            3,
            "from 1",
        ),
        (
            "a.mat",
            {
                "X": GREY.swapaxes(1, 2).reshape(40, -1),
                "y": NAMES.astype(object),
                "test": TEST,
                "s": {"a": 1},
            },
            1,
            "mask 'test'",
        ),
    ],
)
def test_files_give_the_same_chips(tmp_path, name, arrays, channels, note):
    chips = read_chips(saved(tmp_path, name, **arrays), side=5)
    np.testing.assert_equal(
        [chips.X, chips.y == chips.pos_label, chips.is_test],
        [(X if channels == 3 else GREY)[:, 1:6, 1:6], Y, TEST],
    )
    assert note in "\n".join(chips.notes)


@pytest.mark.parametrize(
    "arrays",
    [
        {
            "x_train": X[:28],
            "y_train": np.eye(2)[1 * Y[:28]],
            "x_test": X[28:],
            "y_test": Y[28:],
        },
        {
            f"{split}_{role}": array[rows]
            for split, rows in {
                "test": np.s_[28:],
                "train": np.s_[:20],
                "val": np.s_[20:28],
            }.items()
            for role, array in {"images": X, "labels": Y[:, None]}.items()
        },
    ],
    ids=["Keras", "MedMNIST"],
)
def test_files_with_a_part_for_each_split(tmp_path, arrays):
    chips = read_chips(saved(tmp_path, **arrays))
    np.testing.assert_equal([chips.X, chips.y, chips.is_test], [X, Y, TEST])


def test_groups_margins_and_flags(tmp_path):
    groups = np.arange(40) // 5
    path = saved(tmp_path, X=X[:, :3, :3], y=np.arange(40) % 3, groups=groups, margin=groups)
    chips = read_chips(path, side=3, channel_axis=1)
    np.testing.assert_equal(
        [chips.X, chips.y, chips.groups, chips.is_test, chips.pos_label],
        [np.moveaxis(X[5:, :3, :3], 1, 3), np.arange(5, 40) % 3, groups[5:], None, None],
    )


def in_folders(root, folders, save):
    for number, folder in enumerate(folders):
        (root / folder).mkdir(parents=True, exist_ok=True)
        save(root / folder / f"{number:02}", number)
    return root


def as_png(path, number):
    image = Image.fromarray(X[number]).convert("RGBA" if number % 2 else "RGB")
    image.save(path.with_suffix(".PNG"))


def test_a_folder_of_images(tmp_path):
    in_folders(tmp_path, NAMES, as_png)
    for litter in ("Thumbs.db", "._00.png"):
        (tmp_path / "ship" / litter).write_text("x")
    chips = read_chips(tmp_path)
    np.testing.assert_equal([chips.X, chips.y], [np.vstack([X[Y], X[~Y]]), np.sort(NAMES)])
    Image.fromarray(X[0, :5]).save(tmp_path / "water" / "odd.png")
    with pytest.warns(UserWarning, match=r"5×7; .*odd\.png is the smallest"):
        np.testing.assert_equal(read_chips(tmp_path).X[0], X[0, 1:6])
    np.testing.assert_equal(read_chips(tmp_path, side=3).X[-1], X[0, 1:4, 2:5])
    with pytest.raises(ValueError, match=r"at most 5, which .*odd\.png"):
        read_chips(tmp_path, side=7)


def test_folders_for_training_and_testing_are_no_classes(tmp_path):
    splits = np.where(TEST, "Test", "train")
    in_folders(tmp_path / "a", map("/".join, zip(splits, NAMES, strict=True)), as_png)
    chips = read_chips(tmp_path / "a")
    np.testing.assert_equal(chips.X[chips.is_test & (chips.y == "ship")], X[TEST & Y])
    with pytest.raises(ValueError, match="train/CLASS/"):
        read_chips(in_folders(tmp_path / "b", splits, as_png))


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
@pytest.mark.parametrize(
    ("kind", "n_bands", "dtype"),
    [
        ("png", 3, "u2"),
        ("gdal", 2, "u1"),
        ("gdal", 3, "u2"),
        ("gdal", 4, "u1"),
        ("gdal", 13, "u2"),
        ("pages", 5, "u2"),
    ],
)
def test_every_bit_of_every_band_is_kept(tmp_path, rng, kind, n_bands, dtype):
    bands = rng.integers(0, np.iinfo(dtype).max, (4, n_bands, 20, 20), dtype)
    bands[0, -1] = 255  # saturated, as an alpha band is

    def save(path, number):
        if kind == "png":
            with rasterio.open(f"{path}.png", "w", "PNG", 20, 20, 3, dtype="uint16") as file:
                file.write(bands[number])
        elif kind == "gdal":
            write_raster(f"{path}.tif", bands[number])
        else:
            tifffile.imwrite(f"{path}.tif", bands[number], photometric="minisblack")

    chips = read_chips(in_folders(tmp_path, "aabb", save))
    np.testing.assert_equal(chips.X, np.moveaxis(bands, 1, 3))


@pytest.mark.parametrize(
    ("folders", "target"),
    [
        (["notched", "round", "round"], "notched"),
        ("011", 1),
        (["no_ship", "ship", "ship"], "ship"),
    ],
)
def test_the_likely_target(tmp_path, folders, target):
    assert read_chips(in_folders(tmp_path, folders, as_png)).pos_label == target


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"pixels": X, "kind": Y}, "holds pixels, kind"),
        ({"X": X, "y": NAMES.astype(object)}, "plain array"),
        ({"X": X, "y": Y[1:]}, "39 labels"),
        ({"X": X + 0j, "y": Y}, "magnitude"),
        ({"X": X[:, :3, :3], "y": Y}, "channel_axis="),
        ({"X": X.reshape(40, -1), "y": Y}, "no square"),
        ({"X": X, "y": Y, "test": [3, 40]}, "from 0 to 39"),
    ],
)
def test_refusals_are_one_line(tmp_path, arrays, message):
    with pytest.raises(ValueError, match=message) as caught:
        read_chips(saved(tmp_path, **arrays), side=3)
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize("name", ["a.npy", "a.h5", "a.csv", "a.npz", "a.mat"])
def test_other_files_are_told_what_is_read(tmp_path, name):
    (tmp_path / name).write_text("1,2,3\n" * 50)
    with pytest.raises(ValueError, match=r"Give an \.npz or \.mat file"):
        read_chips(tmp_path / name, side=9)


def test_an_even_crop_keeps_the_centre_pixel_just_after_its_middle(tmp_path):
    chips = read_chips(saved(tmp_path, X=X, y=Y), side=4)
    np.testing.assert_array_equal(chips.X, X[:, 1:5, 1:5])
    chips = read_chips(saved(tmp_path, X=X[:, :6, :6], y=Y), side=3)
    np.testing.assert_array_equal(chips.X, X[:, 2:5, 2:5])
