"""Imports run one way, and every package is shipped."""

import ast
import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[1]
SOURCE = ROOT / "src" / "psqrnn"
# Each part may import those before it.
ORDER = """utils configs data nn training forecast models planning evaluation results io report api testing
job papers cli __main__""".split()  # noqa: SIM905


def imported(node):
    """The parts of the package that a syntax tree imports when it runs."""
    if isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING":
        return
    if isinstance(node, ast.ImportFrom):
        names = [f"{node.module}.{alias.name}" for alias in node.names]
    else:
        names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
    yield from (name.split(".")[1] for name in names if name.startswith("psqrnn."))
    for child in ast.iter_child_nodes(node):
        yield from imported(child)


def test_imports_run_one_way():
    upward = [
        f"{path.relative_to(SOURCE)} imports {part}"
        for path in SOURCE.rglob("*.py")
        for part in imported(ast.parse(path.read_text(encoding="utf-8")))
        if part != "__version__"
        and path != SOURCE / "__init__.py"
        and ORDER.index(part) > ORDER.index(path.relative_to(SOURCE).parts[0].removesuffix(".py"))
    ]
    assert upward == []


def test_every_package_is_listed_for_the_wheel():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    found = {".".join(path.parent.relative_to(SOURCE.parent).parts) for path in SOURCE.rglob("__init__.py")}
    assert set(listed) == found | {"psqrnn.configs"}
