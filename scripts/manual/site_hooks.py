"""MkDocs hooks that make a site of pages which are written to be read in the repository.

They add the README as the front page, the reference, and a page for each linked file outside docs/. Formulas
become MathML, so that the site needs no network.
"""

import html
import inspect
import posixpath
import re
from importlib import import_module

import griffe
from latex2mathml.converter import convert
from mkdocs.structure.files import File
from pages import ROOT, promised

import psqrnn

LINK = re.compile(r"(?<=\]\()(?!\w+:|#)[^)#\s]+")
FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)
UNEXPORTED = {"Backtest": "evaluation.backtest", "Summary": "evaluation.summary", "Split": "data.split"}
UNEXPORTED |= {"Plan": "api.plan", "Study": "studies.result", "Simulation": "data.simulated"}


class Examples(griffe.Extension):
    """Rename "Example:" to "Examples:", the only heading under which Griffe shows a section as code."""

    def on_instance(self, *, obj, **_):
        if obj.docstring:
            obj.docstring.value = re.sub(r"(?m)^Example:$", "Examples:", obj.docstring.value)


def on_files(files, config):
    made = {"index.md": (ROOT / "README.md").read_text(encoding="utf-8"), "reference.md": reference()}
    pages = {file.src_uri: file.content_string for file in files.documentation_pages()} | made
    for page, text in pages.items():
        for link in LINK.findall(text):
            path = _in_repository(page, link)
            if _in_site(path).startswith("source/") and (ROOT / path).exists():
                made[_in_site(path)] = _listing(path)
    for name, text in made.items():
        files.append(File.generated(config, name, content=text))


def on_page_markdown(markdown, page, **_):
    name = page.file.src_uri
    if name.startswith("source/"):
        return markdown
    folder = posixpath.dirname(name) or "."
    markdown = LINK.sub(
        lambda link: posixpath.relpath(_in_site(_in_repository(name, link[0])), folder), markdown
    )
    return re.sub(r"(?ms)^```math\n(.*?)^```", r"$$\n\1$$", markdown)


def on_page_content(content, **_):
    def mathml(found):
        return convert(html.unescape(found[2]), display="block" if found[1] == "div" else "inline")

    return FORMULA.sub(mathml, content)


def reference() -> str:
    """Build the reference page: every public name, with the members that docs/python.md promises."""
    public = {f"psqrnn.{name}": getattr(psqrnn, name) for name in psqrnn.__all__}
    public = dict(sorted(public.items(), key=lambda item: isinstance(item[1], type)))
    public |= {name: getattr(import_module(f"psqrnn.{home}"), name) for name, home in UNEXPORTED.items()}
    modules = import_module("psqrnn.nn")
    public |= {f"psqrnn.nn.{name}": getattr(modules, name) for name in modules.__all__}
    text = "# Reference\n\nThese are the docstrings of the names in [From Python](python.md).\n"
    for label, value in public.items():
        members = promised().get(value.__name__, ["penalty"] if "penalty" in vars(value) else [])
        members = [name for name in members if f"\n    {name}: " not in inspect.getdoc(value)]  # Attributes
        options = {"heading": label, "toc_label": label.removeprefix("psqrnn."), "members": members}
        options["inherited_members"] = members  # Run inherits some of its public members
        options["merge_init_into_class"] = ".nn." in label or value in (
            psqrnn.Trainer,
            psqrnn.PSQRNNRegressor,
        )
        text += f"\n::: {value.__module__}.{value.__name__}\n    options: {options}\n"
    return text


def _in_repository(page: str, link: str) -> str:
    folder = "" if page == "index.md" else posixpath.dirname(f"docs/{page}")
    return posixpath.normpath(posixpath.join(folder, link))


def _in_site(path: str) -> str:
    if path == "README.md":
        return "index.md"
    return path.removeprefix("docs/") if path.startswith("docs/") else f"source/{path}.md"


def _listing(path: str) -> str:
    """Build a page that shows the text of a file, or of each file in a folder."""
    text, whole = f"---\nsearch: {{exclude: true}}\n---\n# `{path}`\n", ROOT / path
    for file in [whole] if whole.is_file() else sorted(filter(lambda part: part.is_file(), whole.iterdir())):
        text += f'\n````{file.suffix[1:] or "text"} title="{file.name}"\n{file.read_text("utf-8")}\n````\n'
    return text
