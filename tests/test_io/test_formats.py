"""The exports of marking tools, against globox and against shapes that Pillow draws."""

import json

import globox
import numpy as np
import pytest
import tifffile
from PIL import Image, ImageDraw

from sklearn_qfd import Targets
from sklearn_qfd.io import read_marks, write_targets

CORNERS, NAMES = [[20, 10, 60, 30], [120, 60, 160, 85]], ["boat", "épi"]
MARKS = Targets.from_corners(*np.transpose(CORNERS), labels=NAMES)


def corners(targets):
    half = 0 * targets.positions if targets.sizes is None else targets.sizes / 2
    return (
        np.hstack([targets.positions - half, targets.positions + half])[:, [1, 0, 3, 2]] + 0.5
    )


@pytest.fixture
def folder(tmp_path):
    Image.new("RGB", (200, 100)).save(tmp_path / "a.png")
    return tmp_path


def read(folder, name, content, **options):
    text = content if isinstance(content, str) else json.dumps(content)
    (folder / name).write_text(text, "utf-8")
    return read_marks(folder, folder, **options)[1][0]


@pytest.mark.parametrize(
    ("method", "name", "format", "options"),
    [
        ("save_coco", "m.json", "coco", {"auto_ids": True}),
        ("save_cvat", "m.xml", "cvat", {}),
        ("save_labelme", "", "labelme", {}),
        ("save_openimage", "m.csv", "csv", {}),
        ("save_pascal_voc", "", "voc", {}),
        ("save_via_json", "m.json", "via", {"image_folder": ""}),
        ("save_yolo_v5", "", "yolo", {"label_to_id": {"boat": 0, "épi": 1}}),
    ],
)
def test_what_globox_writes_is_read(folder, method, name, format, options):
    boxes = [
        globox.BoundingBox(label=label, xmin=a, ymin=b, xmax=c, ymax=d)
        for label, (a, b, c, d) in zip(NAMES, CORNERS, strict=True)
    ]
    options = options | ({"image_folder": folder} if format == "via" else {})
    getattr(globox.AnnotationSet([globox.Annotation("a.png", (200, 100), boxes)]), method)(
        folder / name, **options
    )
    (folder / "classes.txt").write_text("\n".join(NAMES), "utf-8")
    for stated in (None, format.upper()):
        (marks,) = read_marks(folder, folder, format=stated)[1]
        # globox does not count VOC's pixels from 1.
        np.testing.assert_allclose(
            corners(marks) + [format == "voc"] * np.array([1, 1, 0, 0]), CORNERS
        )
        assert marks.labels.tolist() == NAMES
    with pytest.raises(ValueError, match="no file of marks"):
        read_marks(folder, folder, format="cell_counter")


@pytest.mark.parametrize("format", ["voc", "yolo", "labelme", "coco"])
def test_what_is_written_is_read_by_globox_and_by_us(folder, format):
    Image.new("RGB", (50, 40)).save(folder / "b.png")
    out, scenes = (
        folder / ("out.json" if format == "coco" else "out"),
        [folder / "a.png", folder / "b.png"],
    )
    write_targets(
        out, [MARKS, MARKS[:0]], scenes, format=format, classes=["yacht", *NAMES[::-1]]
    )
    marks, background = read_marks(out, scenes)[1]
    np.testing.assert_allclose(marks, MARKS, atol=1e-4)
    assert (marks.labels.tolist(), len(background)) == (NAMES, 0)
    if format == "yolo":
        (out / "classes.txt").unlink()
        theirs = globox.AnnotationSet.from_yolo_v5(
            out, image_folder=folder, image_extension=".png"
        )
    else:
        theirs = getattr(globox.AnnotationSet, f"from_{format.replace('voc', 'pascal_voc')}")(
            out
        )
    boxes = list(theirs.all_boxes)
    expected = np.add(CORNERS, [1, 1, 0, 0] if format == "voc" else 0)
    np.testing.assert_allclose([box.ltrb for box in boxes], expected, atol=1e-4)
    assert [box.label for box in boxes] == (["2", "1"] if format == "yolo" else NAMES)
    if format == "labelme":
        assert (out / json.loads((out / "a.json").read_text())["imagePath"]).samefile(scenes[0])


def drawn(shape, box, degrees, pivot=None):
    """Return the extent of a shape that Pillow has drawn and turned clockwise."""
    image = Image.new("L", (2000, 1000))
    getattr(ImageDraw.Draw(image), shape)([10 * edge for edge in box], 255)
    centre = 10 * np.array(pivot or np.add(box[:2], box[2:]) / 2)
    return np.divide(image.rotate(-degrees, center=tuple(centre)).getbbox(), 10)


BAR = (70, 40, 130, 50)
TURNED, OVAL = drawn("rectangle", BAR, 30), drawn("ellipse", BAR, 30)


def cvat(shape):
    image = '<image name="a.png" width="200" height="100"><tag label="x"/>'
    return f"<annotations>{image}{shape}</image></annotations>"


def studio(value, *others):
    sizes = {"original_width": 400, "original_height": 200}
    results = [{"id": "k", **sizes, "value": value}, *others, {"value": {"choices": ["dark"]}}]
    task = {
        "data": {"url": "/data/upload/3/0a1b2c3d-a.png"},
        "annotations": [{"result": results}],
    }
    return [
        task,
        {
            "data": {"url": "skipped.png"},
            "annotations": [{"result": [], "was_cancelled": True}],
        },
    ]


def via(**shape):
    regions = [{"shape_attributes": shape, "region_attributes": {"kind": {"boat": True}}}]
    return {"_via_img_metadata": {"a": {"filename": "a.png", "regions": regions}}}


def labelme(*shapes):
    shapes = [
        {"label": "boat", "shape_type": kind, "points": points, "group_id": 1}
        for kind, points in shapes
    ]
    return {"shapes": shapes, "imagePath": "..\\pictures\\a.png"}


def coco(**annotation):
    return {
        "images": [{"id": 1, "file_name": "a.png"}],
        "annotations": [{"image_id": 1, **annotation}],
    }


def voc(shape):
    return f"<annotation><object><name>boat</name>{shape}</object></annotation>"


@pytest.mark.parametrize(
    ("name", "content", "expected"),
    [
        ("m.xml", cvat('<box xtl="70" ytl="40" xbr="130" ybr="50" rotation="30"/>'), TURNED),
        ("m.xml", cvat('<ellipse cx="100" cy="45" rx="30" ry="5" rotation="30"/>'), OVAL),
        ("m.xml", cvat('<polygon points="70,45;130,40;99,50"/>'), BAR),
        ("m.xml", cvat('<mask rle="600" left="70" top="40" width="60" height="10"/>'), BAR),
        ("m.xml", cvat('<points points="70,45"/>'), (70, 45) * 2),
        (
            "m.xml",
            cvat(
                '<skeleton><points points="70,40"/><points points="130,50"/>'
                '<points outside="1" points="0,0"/></skeleton>'
            ),
            BAR,
        ),
        (
            "m.json",
            studio({"x": 35, "y": 40, "width": 30, "height": 10, "rotation": 30}),
            drawn("rectangle", BAR, 30, (70, 40)),
        ),
        (
            "m.json",
            studio({"x": 50, "y": 45, "radiusX": 15, "radiusY": 5, "rotation": 30}),
            OVAL,
        ),
        (
            "m.json",
            studio(
                {"points": [[35, 40], [65, 50], [40, 45]]},
                {"id": "k", "value": {"labels": ["boat"]}},
            ),
            BAR,
        ),
        (
            "m.json",
            studio({"x": 35, "y": 45, "width": 1, "keypointlabels": ["boat"]}),
            (70, 45) * 2,
        ),
        (
            "m.json",
            [
                {
                    "image": "a.png",
                    "annotator": 1,
                    "annotation_id": 1,
                    "box": [{"x": 35, "y": 40, "width": 30, "height": 10}],
                }
            ],
            BAR,
        ),
        ("m.json", via(name="ellipse", cx=100, cy=45, rx=30, ry=5, theta=np.pi / 6), OVAL),
        ("m.json", via(name="circle", cx=100, cy=45, r=5), (95, 40, 105, 50)),
        (
            "m.json",
            via(name="polygon", all_points_x=[70, 130, 80], all_points_y=[40, 45, 50]),
            BAR,
        ),
        (
            "m.csv",
            'filename,region_shape_attributes,region_attributes\na.png,"{""name"":""point"",""cx"":70,""cy"":45}",{}',
            (70, 45) * 2,
        ),
        ("m.json", labelme(("circle", [[100, 45], [103, 49]])), (95, 40, 105, 50)),
        (
            "m.json",
            labelme(
                ("rectangle", [[80, 50], [70, 40]]),
                ("mask", [[120, 40], [129, 45]]),
                ("point", [[75, 45]]),
            ),
            BAR,
        ),
        ("m.json", coco(bbox=[70, 40, 60, 10], attributes={"rotation": 30}), TURNED),
        ("m.json", coco(keypoints=[70, 40, 2, 0, 0, 0, 130, 50, 1]), BAR),
        (
            "a.xml",
            voc(
                "<robndbox><cx>100</cx><cy>45</cy><w>60</w><h>10</h><angle>0.5236</angle></robndbox>"
            ),
            TURNED,
        ),
        (
            "a.xml",
            voc(
                "<bndbox><xmin>.35</xmin><ymin>.4</ymin><xmax>.65</xmax><ymax>.5</ymax></bndbox>"
            ),
            BAR,
        ),
        (
            "a.xml",
            "<CellCounter_Marker_File><Marker_Type><Type>2</Type><Marker><MarkerX>70</MarkerX><MarkerY>45</MarkerY></Marker></Marker_Type></CellCounter_Marker_File>",
            (70.5, 45.5) * 2,
        ),
        ("a.txt", "imagesource:x\ngsd:0.1\n70 45 99 40 130 45 99 50 small-boat 0", BAR),
        ("a.txt", "0 .5 .45 .3 .1 .4 .42 2 0 0 0", BAR),
        ("a.txt", "0 .35 .4 .65 .4 .65 .5 .35 .5", BAR),
        ("a.csv", "x0,y0,x1,y1,x2,y2,x3,y3\n70,45,99,40,130,45,99,50", BAR),
        ("a.csv", "cx,cy,w_px,h [pixels],angle\n99.5,44.5,60,10,30", TURNED),
        ("a.csv", "x,y\n0.35,0.45", (70, 45) * 2),
        (
            "a.csv",
            'WKT\n"MULTIPOLYGON (((70 40, 80 40, 80 45, 70 40)),'
            '((120 45, 130 45, 130 50, 120 45)))"',
            BAR,
        ),
        (
            "m.tsv",
            "Image\tObject type\tCentroid X px\tCentroid Y px\na.png - Series 1\tCell\t70\t45",
            (70, 45) * 2,
        ),
        (
            "a.geojson",
            {
                "type": "Feature",
                "geometry": {"type": "LineString", "coordinates": [[70, -40], [130, -50]]},
            },
            BAR,
        ),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 12 else "",
)
def test_every_shape_gives_the_box_around_it(folder, name, content, expected):
    np.testing.assert_allclose(corners(read(folder, name, content)), [expected], atol=0.25)


def test_labels_and_doubts(folder):
    dota = read(folder, "a.txt", "1 1 9 1 9 9 1 9 small boat 1\n1 1 9 1 9 9 1 9 ship")
    assert (dota.labels.tolist(), dota.ignored.tolist()) == (
        ["small boat", "ship"],
        [True, False],
    )
    (folder / "a.txt").unlink()
    assert read(folder, "m.json", via(name="point", cx=1, cy=2)).labels.tolist() == ["boat"]
    split = studio({"x": 1, "y": 2}, {"id": "k", "value": {"labels": ["buoy"]}})
    assert read(folder, "m.json", split).labels.tolist() == ["buoy"]


def test_qupaths_parent_becomes_a_region_and_its_classes_stay_apart(folder):
    def feature(kind, box, **classification):
        a, b, c, d = box
        geometry = {"type": "Polygon", "coordinates": [[[a, b], [c, b], [c, d], [a, b]]]}
        return {
            "type": "Feature",
            "geometry": geometry,
            "properties": {"objectType": kind, "classification": classification},
        }

    features = [
        feature("annotation", (10, 0, 190, 90), name="Tumor"),
        feature("cell", CORNERS[0], names=["Tumor", "Positive"]),
        feature("cell", CORNERS[1], name="Ignore*"),
    ]
    with pytest.warns(UserWarning, match="regions in which"):
        marks = read(folder, "a.geojson", features)
    assert (marks.labels[0], marks.ignored.tolist()) == ("Tumor: Positive", [False, True])
    assert marks.regions.tolist() == [[44.5, 99.5, 90, 180]]


@pytest.mark.parametrize("kind", ["numbers", "binary", "colours", "palette", "one each"])
def test_masks(folder, kind):
    numbers = np.zeros((100, 200), "u1")
    for number, (a, b, c, d) in enumerate(CORNERS, 1):
        numbers[b:d, a:c] = number
    if kind == "numbers":
        numbers[:, 40] = 0  # a target that something else cuts in two is still one
        tifffile.imwrite(folder / "a_masks.tif", numbers.astype("u2") * 300)
    elif kind == "one each":
        (folder / "a/masks").mkdir(parents=True)
        for number in (1, 2):
            Image.fromarray(numbers == number).save(folder / f"a/masks/{number}.png")
    else:
        (folder / "masks").mkdir()
        colours = np.uint8([[0, 0, 0], [0, 9, 0], [9, 0, 0]])
        image = Image.fromarray(
            {"binary": numbers > 0, "colours": colours[numbers]}.get(kind, numbers)
        )
        if kind == "palette":
            image.putpalette([*colours.ravel(), *[200] * 759])
            ImageDraw.Draw(image).rectangle([19, 9, 60, 30], outline=255)
        image.save(folder / "masks/a.png")
    (scene,), (marks,) = read_marks(folder, folder)
    assert (scene, corners(marks).tolist()) == (folder / "a.png", CORNERS)


def test_masks_of_classes_are_announced_and_pictures_refused(folder, rng):
    classes = np.zeros((100, 200), "u1")
    classes[::20, ::20], classes[10::20, ::20] = 1, 2
    tifffile.imwrite(folder / "a.tif", classes)
    with pytest.warns(UserWarning, match="separate pieces"):
        assert len(read_marks(folder / "a.tif", folder / "a.png")[1][0]) == 100
    tifffile.imwrite(folder / "a.tif", rng.integers(0, 255, (100, 200), "u1"))
    with pytest.raises(ValueError, match="is a picture"):
        read_marks(folder / "a.tif", folder / "a.png")


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("m.json", "[" * 65 + "]" * 65, "JSON is nested too deep"),
        ("m.xml", "<a>" * 65 + "</a>" * 65, "XML is nested too deep"),
        ("data.yaml", "names: " + "[" * 10**5, "YAML is nested too deep"),
        ("data.yaml", "names: [a]\n" + "#" * 10**6, "limit for YAML"),
        ("data.yaml", "names: [a, [b]]", "must be a list"),
        (
            "m.xml",
            '<!DOCTYPE a [<!ENTITY b SYSTEM "a.txt">]><annotations>&b;</annotations>',
            "entities",
        ),
        ("m.xml", "<annotations><track/></annotations>", "tracks of a video"),
        ("m.xml", cvat("<cuboid/>"), "line 1: a shape of the kind 'cuboid'"),
        ("m.xml", cvat('<box xtl="1"/>'), "<ytl> is missing"),
        ("m.json", studio({"rle": [1]}), "task 1: a shape of the kind 'brush'"),
        ("m.json", via(name="rect", x=1), "region 1: .* no 'y'"),
        ("m.json", labelme(("polygon", [])), "shape 1: the shape lacks"),
        ("m.json", labelme() | {"imageWidth": 100, "imageHeight": 50}, "made on 100×50"),
        (
            "m.csv",
            "image,width,height,xmin,ymin,xmax,ymax\na.png,99,80,1,1,9,9",
            "made on 99×80",
        ),
        ("m.csv", "geometry\nPOINT (1", "line 2: .* no WKT"),
        ("m.csv", "x_um,y_um\n5,5", "in microns, but a.png does not state"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 30 else "",
)
def test_refusals_name_the_file_and_the_cause(folder, name, content, message):
    if name.endswith("yaml"):
        (folder / "a.txt").write_text("0 .5 .5 .1 .1")
    with pytest.raises(ValueError, match=f"{name}.*{message}"):
        read(folder, name, content)
