"""The walls between the folders, and what a job has to import."""

import ast
import graphlib
import json
import re
import subprocess
import sys
import zipfile
from collections import Counter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
LIBRARY = {
    *("core", "data", "models", "estimation", "assortment", "storage", "embedding", "evaluation")
}
# For some folders, their modules and folders in rows. A row imports only from the rows above.
WALLS = {
    "": [
        {"core"},
        {"data"},
        {"models"},
        {"estimation", "assortment", "storage"},
        {"embedding", "evaluation"},
        {"io", "reporting"},
        {"retail"},
        {"fitting"},
        {"cli", "plots", "testing"},
        {"__main__", "__init__"},
    ],
    "data": [{"account"}, {"choices"}, {"cases"}, {"splits", "example"}],
    "estimation": [
        {"losses", "cells", "convergence", "theory", "shifts"},
        {"result", "lbfgs", "evidence"},
        {"run", "fit"},
        {"logit", "columns", "regularized"},
        {"blend", "features"},
        {"distillation"},
        {"methods"},
    ],
    "estimation.features": [
        {"nodes", "batches", "result", "dispersion"},
        {"likelihood", "plain", "findings", "effects"},
        {"prior", "trees", "doubts"},
        {"posterior", "words"},
        {"search"},
        {"fit"},
    ],
    "assortment": [
        {"rules"},
        {"problem", "result", "phrases"},
        {"search", "bounds", "formulations"},
        {"mip"},
        {"methods"},
        {"pricing", "optimize"},
        {"prices", "chain"},
    ],
    "assortment.chain": [
        {"limits", "stores", "result"},
        {"program", "feasibility", "shelves"},
        {"groups", "columns", "inputs"},
        {"clusters", "floors", "prices", "tables"},
        {"search", "store_bounds"},
        {"partitions", "decomposition", "joint"},
        {"solve"},
        {"optimize"},
    ],
    "embedding": [{"formulation"}, {"choosing", "engines"}, {"embed", "files", "local_search"}],
    "io": [
        {"tables", "flags"},
        {"schema", "tally", "export"},
        {"layouts"},
        {"cases"},
        {"choices", "side_tables"},
        {"rules"},
    ],
    "io.tables": [
        {"base"},
        {"values", "views"},
        {"columns"},
        {"formats"},
        {"sources"},
        {"reading"},
    ],
    "retail": [{"logs"}, {"demand"}, {"planning"}, {"report"}, {"publishing"}],
    "retail.logs": [
        {"options", "periods", "shelves", "example"},
        {"sales"},
        {"money"},
        {"attributes"},
        {"sales_log"},
        {"assembly"},
        {"checks"},
        {"readers", "fitness"},
    ],
    "retail.demand": [
        {"constants", "effects"},
        {"regular_prices"},
        {"panel"},
        {"shares"},
        {"totals"},
        {"base"},
        {"stages"},
        {"assemble", "result"},
        {"diagnostics"},
        {"fit"},
    ],
    "retail.planning": [
        {"constants", "wording"},
        {"inputs"},
        {"uncertainty"},
        {"result"},
        {"search"},
        {"analysis"},
        {"planner"},
    ],
}
# The library reaches io only here, inside a function that takes a frame, or writes a frame or file.
DOORS = {
    ("dfchoice.data.choices", "dfchoice.io.choices"),
    ("dfchoice.core.records", "dfchoice.io.export"),
    ("dfchoice.evaluation.study_result", "dfchoice.io.export"),
}


def imports(path, at_import=False):
    """The modules of ours that a file imports from: anywhere, or when the file is imported."""
    tree = ast.parse(path.read_text(encoding="utf-8"))
    for node in tree.body if at_import else ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (x.name for x in node.names if x.name.startswith("dfchoice."))
        elif isinstance(node, ast.ImportFrom) and node.module.startswith("dfchoice."):
            is_package = (ROOT / node.module.replace(".", "/")).is_dir()
            yield from (
                f"{node.module}.{x.name}" if is_package else node.module for x in node.names
            )


def sources():
    paths = (ROOT / "dfchoice").rglob("*.py")
    return {".".join(path.relative_to(ROOT).with_suffix("").parts): path for path in paths}


def runs_down(module, target):
    """Whether one module may import the other, by the walls of the folder that holds both."""
    own, other = module.split(".")[1:], target.split(".")[1:]
    shared = next(k for k, (a, b) in enumerate(zip(own, other, strict=False)) if a != b)
    rows = WALLS.get(".".join(own[:shared]), [])
    rank = {name: number for number, names in enumerate(rows) for name in names}
    return not rows or rank[own[shared]] > rank[other[shared]]


@pytest.mark.parametrize(
    ("module", "target", "allowed"),
    [
        ("estimation.blend.families", "estimation.columns.starts", True),
        ("estimation.columns.starts", "estimation.blend.families", False),
        ("estimation.columns.starts", "estimation.logit.halo", False),
        ("retail.logs.sales.ledger", "retail.logs.readers.sales", False),
        ("estimation.fit", "assortment.rules", False),
        ("evaluation.study", "retail.planning.wording", False),
        ("io.choices", "retail.logs.options", False),
    ],
)
def test_the_walls_stop_what_they_should(module, target, allowed):
    assert runs_down(f"dfchoice.{module}", f"dfchoice.{target}") == allowed


def test_imports_run_one_way():
    pairs = {(module, target) for module, path in sources().items() for target in imports(path)}
    assert {pair for pair in pairs if not runs_down(*pair)} == DOORS
    graph = {module: set(imports(path, at_import=True)) for module, path in sources().items()}
    graphlib.TopologicalSorter(graph).prepare()  # raises on a cycle


def modules_after(code, folder):
    """The modules that a fresh interpreter loads for this code, beyond the library's six needs."""
    program = f"""
import json, sys
import attrs, msgpack, numpy, pyscipopt, threadpoolctl
from scipy import linalg, optimize, sparse, special, stats
before = set(sys.modules)
{code}
print(json.dumps(sorted(set(sys.modules) - before)))
"""
    done = subprocess.run(
        [sys.executable, "-c", program], cwd=folder, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    names = json.loads(done.stdout.splitlines()[-1])
    allowed = {*sys.stdlib_module_names, "numpy", "scipy", "__mp_main__"}
    return [name for name in names if name.partition(".")[0] not in allowed]


def folders_of(modules):
    """Each module's folder in dfchoice, or else the name of the module's package."""
    return {name.removeprefix("dfchoice.").partition(".")[0] for name in modules}


def test_the_whole_library_imports_nothing_but_itself_and_its_six_needs(tmp_path):
    library = [name for name in sources() if name.split(".")[1] in LIBRARY]
    code = "\n".join(f"import {name.removesuffix('.__init__')}" for name in library)
    loaded = modules_after(f"{code}\nfrom dfchoice import fit, testing", tmp_path)
    assert folders_of(loaded) == LIBRARY | {"dfchoice", "fitting", "testing"}


def test_fitting_optimizing_and_embedding_a_forest_loads_few_modules(tmp_path):
    code = """
import dfchoice as dc
data = dc.draw_choices(dc.ground_truth("forest", 4), dc.draw_assortments(4, 12), 2000)
model = dc.loads(dc.dumps(dc.fit(data).model))
dc.optimize(model, [1, 2, 3, 4], method="mip")
engine = pyscipopt.Model()
dc.embed(engine, model, {label: engine.addVar(vtype="B") for label in model.products}, [1, 2, 3, 4])
"""
    loaded = modules_after(code, tmp_path)
    assert folders_of(loaded) <= LIBRARY | {"dfchoice", "fitting"}
    assert len(loaded) <= 140


def test_the_package_works_as_code_alone(tmp_path):
    """PyInstaller and the like pack the compiled modules, and none of the other files."""
    with zipfile.ZipFile(tmp_path / "app.zip", "w") as archive:
        for path in sources().values():
            archive.write(path, path.relative_to(ROOT))
    code = """
sys.path.insert(0, "app.zip")
import dfchoice as dc
assert "app.zip" in dc.__file__
assert dc.optimize(dc.loads(dc.dumps(dc.MNL(["a"], [0.0]))), [2]).revenue == 1
"""
    assert "dfchoice.storage.file" in modules_after(code, tmp_path)


@pytest.mark.parametrize("path", sorted(ROOT.glob("plugins/*/src/**/*.py")), ids=lambda p: p.name)
def test_plugins_use_only_the_public_api(path):
    assert not list(imports(path))


def test_a_class_name_means_one_thing():
    texts = [path.read_text(encoding="utf-8") for path in (ROOT / "dfchoice").rglob("*.py")]
    names = Counter(re.findall(r"^class _?(\w+)", "".join(texts), re.MULTILINE))
    assert [name for name, count in names.items() if count > 1] == []


def test_the_modules_that_comments_and_pages_name_exist():
    files = [*(ROOT / "dfchoice").rglob("*.py"), *(ROOT / "dfchoice").rglob("*.js")]
    others = [
        path for name in ("tests", "benchmarks", "docs") for path in ROOT.glob(f"{name}/**/*.py")
    ]
    known = [path.as_posix() for path in (*files, *others)]
    missing = [
        (path.name, name)
        for path in (*files, *ROOT.glob("docs/*.md"), *ROOT.glob("*.md"))
        for name in re.findall(r"\b\w[\w/]*\.py\b", path.read_text(encoding="utf-8"))
        if not any(other.endswith(f"/{name}") for other in known)
    ]
    assert missing == []
