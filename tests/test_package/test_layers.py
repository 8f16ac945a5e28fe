"""The package's own structure: who may import whom."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import sklearn_qfd

PACKAGE = Path(sklearn_qfd.__file__).parent
MODULES = {
    path.relative_to(PACKAGE).with_suffix("").parts: path for path in PACKAGE.rglob("*.py")
}
TREES = {module: ast.parse(path.read_text("utf-8")) for module, path in MODULES.items()}
PRODUCTS = ("_quadratic", "_filterbank", "_detector")
# A folder or module may import only from the rows above its own.
LAYERS = [
    ("_utils",),
    ("_geometry", "_outlines"),
    ("_arrays",),
    ("_backbones", "_fisher", "_scenes"),
    ("_metrics", "_scanning", "_io", "_datasets"),
    PRODUCTS,
    ("_survey",),
    ("datasets", "detection", "io", "metrics"),
    ("_plots",),
    ("plotting", "_marking"),
    ("__init__", "_app"),
    ("_cli",),
    ("__main__",),
]
RANKS = {name: rank for rank, layer in enumerate(LAYERS) for name in layer}


def imports(module):
    """Yield each import as (is it ours, its dotted name), lazy ones too."""
    for node in ast.walk(TREES[module]):
        if isinstance(node, ast.Import):
            yield from ((False, tuple(alias.name.split("."))) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            stem = module[: -node.level] if node.level else ()
            stem += tuple(node.module.split(".")) if node.module else ()
            yield from ((node.level > 0, (*stem, alias.name)) for alias in node.names)


GRAPH = {
    module: {
        name if name in MODULES else name[:-1] or ("__init__",)
        for ours, name in imports(module)
        if ours
    }
    for module in MODULES
}


def test_no_files_import_each_other():
    assert set(TopologicalSorter(GRAPH).static_order()) == set(MODULES)


def test_a_layer_imports_only_from_those_before_it():
    for module, used in GRAPH.items():
        for other in used:
            if other[0] != module[0]:
                assert RANKS[other[0]] < RANKS[module[0]], (module, other)


def test_every_folder_has_a_layer_and_no_private_module_lies_loose():
    assert {module[0] for module in MODULES} == set(RANKS)
    loose = [module[0] for module in MODULES if len(module) == 1]
    assert {name for name in loose if name.startswith("_")} == {"__init__", "__main__"}


def test_the_tests_mirror_the_source():
    folders = {f"test{module[0]}" for module in MODULES if len(module) > 1}
    tests = {path.parent.name for path in Path(__file__).parents[1].rglob("test_*.py")}
    assert tests == folders | {"test_package"}


def test_libraries_stay_in_their_places():
    for module in MODULES:
        for ours, name in imports(module):
            if not ours and name[0] in ("dask", "distributed"):
                assert module[:2] in (("_arrays", "on_dask"), ("_scenes", "on_dask")), module
            if not ours and name[0] == "sklearn":
                # The mathematics is free of scikit-learn, whose private modules are never used.
                is_solver = module[0] == "_fisher" and len(module) == 2
                assert not is_solver, module
                assert module[0] != "_geometry", module
                assert not any(part.startswith("_") for part in name), module
