"""Imports run one way, and every package is shipped."""

import ast
import tomllib
from functools import cache
from graphlib import TopologicalSorter
from pathlib import Path

ROOT = Path(__file__).parents[1]
SOURCE = ROOT / "src" / "psqrnn"
# Each layer may import those before it.
LAYERS = """utils configs data nn training forecast models estimator planning evaluation results io report api
testing job studies papers cli __main__""".split()  # noqa: SIM905
# Public methods that take a path or draw themselves may reach into io/ and report/ when they are called.
THIN_METHODS = {"_repr_html_", "__str__", "plot", "totals", "exceedance"}
MODULES = {
    ".".join(path.relative_to(SOURCE).with_suffix("").parts).removesuffix(".__init__"): path
    for path in SOURCE.rglob("*.py")
    if path != SOURCE / "__init__.py"
}


def imports_in(node, function=None):
    """Each imported module of the package, with the function that imports it. Type-only imports count."""
    if isinstance(node, ast.ImportFrom):
        names = [f"{node.module}.{alias.name}" for alias in node.names]
    else:
        names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
    for name in (name.removeprefix("psqrnn.") for name in names if name.startswith("psqrnn.")):
        if name != "__version__":
            yield (name if name in MODULES else name.rpartition(".")[0] or name), function
    for child in ast.iter_child_nodes(node):
        yield from imports_in(child, node.name if isinstance(node, ast.FunctionDef) else function)


@cache
def imports_of(module):
    return list(imports_in(ast.parse(MODULES[module].read_text(encoding="utf-8"))))


def layer(module):
    return module.split(".")[0]


def test_a_layer_imports_only_those_before_it():
    upward = [
        f"{module} imports {other}"
        for module in MODULES
        for other, function in imports_of(module)
        if LAYERS.index(layer(other)) > LAYERS.index(layer(module))
        and not (function in THIN_METHODS and layer(other) in ("io", "report"))
    ]
    assert not upward, "\n".join(upward)


def test_no_files_import_each_other_in_a_cycle():
    graph = {module: {other for other, _ in imports_of(module)} for module in MODULES}
    order = list(TopologicalSorter(graph).static_order())  # raises CycleError, which names the files
    assert order.index("data.panel") < order.index("api")


def test_every_package_is_listed_for_the_wheel():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    found = {".".join(path.parent.relative_to(SOURCE.parent).parts) for path in SOURCE.rglob("__init__.py")}
    assert set(listed) == found | {"psqrnn.configs"}
