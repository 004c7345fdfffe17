"""Read the manual's pages, and run their code as a reader would. docs/development.md has the conventions."""

import contextlib
import difflib
import io
import re
import shlex
import sys
import textwrap
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from markdown_it import MarkdownIt

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
WIDTH = 100  # the column at which prose in an output block is wrapped


class Block(NamedTuple):
    """A code block of a page."""

    language: str  # "sh" for an indented block
    title: str
    text: str
    lines: slice  # its lines in the page, including the fences

    @property
    def is_output(self) -> bool:
        return self.title.startswith("Output")

    @property
    def file(self) -> str | None:
        """The name under which a reader saves it: its title, or a path in its first comment."""
        named = re.match(r"# ([\w./]+\.(?:yaml|py))\b", self.text)
        return None if self.is_output else self.title or (named[1] if named else None)


def blocks(page: Path) -> Iterator[Block]:
    for token in MarkdownIt().parse(page.read_text(encoding="utf-8")):
        if token.type in ("fence", "code_block") and token.map:
            title = re.search(r'title="(.*?)"', token.info)
            language = (token.info.split() or ["sh"])[0]
            yield Block(language, title[1] if title else "", token.content, slice(*token.map))


def commands(block: Block) -> list[list[str]]:
    lines = block.text.replace("\\\n", " ").splitlines()
    return [command for line in lines if (command := shlex.split(line, comments=True))]


def psqrnn_arguments(command: list[str]) -> list[str] | None:
    """Return the arguments of a psqrnn command, or None if the command runs another program."""
    if command[:2] == ["python", "train.py"]:
        return ["train", *command[2:]]
    return command[1:] if command[0] == "psqrnn" else None


def run_command(command: list[str]) -> None:
    """Run a psqrnn command in this process, so that the libraries are imported only once."""
    from psqrnn.cli.main import main

    if (arguments := psqrnn_arguments(command)) is None:
        raise ValueError(f"not a command of psqrnn: {shlex.join(command)}")
    before, sys.argv = sys.argv, ["psqrnn", *arguments]
    try:
        main()
    except SystemExit as stop:
        if stop.code:
            raise RuntimeError(f"status {stop.code} from: {shlex.join(command)}") from None
    finally:
        sys.argv = before


def follow(
    page: Path, names: dict[str, Any], run: Callable[[list[str]], None] = run_command
) -> list[tuple[Block, str]]:
    """Do what the page says, in the working directory. Its Python blocks share `names`.

    Returns:
        Each output block, with what it should show.
    """
    outputs, printed = [], io.StringIO()
    for block in sorted(blocks(page), key=lambda block: not block.file):  # a file may follow its command
        if block.file:
            Path(block.file).parent.mkdir(parents=True, exist_ok=True)
            Path(block.file).write_text(block.text, encoding="utf-8")
        elif block.is_output:
            outputs.append((block, _excerpt(block.text, printed.getvalue())))
        elif block.language in ("python", "sh", "bat"):
            with contextlib.redirect_stdout(printed := io.StringIO()):
                if block.language == "python":
                    exec(compile("\n" * (block.lines.start + 1) + block.text, page, "exec"), names)
                else:
                    for command in commands(block):
                        run(command)
        elif block.language not in ("math", "text"):
            raise ValueError(f"{page}:{block.lines.start + 1}: name this block's file, or mark it as text")
    return outputs


def promised() -> dict[str, list[str]]:
    """Return the public members of each class, from the first column of its table in docs/python.md."""
    found = {}
    for section in (ROOT / "docs/python.md").read_text(encoding="utf-8").split("\n## ")[1:]:
        heading, _, text = section.partition("\n")
        if "\n| member |" in text:
            found[heading] = re.findall(r"`(\w+)[^`]*`", " ".join(re.findall(r"^\| (.*?) \|", text, re.M)))
    return found


def _excerpt(shown: str, printed: str) -> str:
    """Select the printed paragraphs that begin most like the paragraphs that the page shows."""
    paragraphs = printed.strip("\n").split("\n\n")
    chosen = [
        max(paragraphs, key=lambda own: difflib.SequenceMatcher(None, own[:40], part[:40]).ratio())
        for part in shown.strip("\n").split("\n\n")
    ]
    lines = "\n\n".join(chosen).splitlines()
    # A line with aligned columns is a table's row, and the line above one is its heading.
    return "".join(
        f"{line.rstrip() if '  ' in line or '  ' in below else textwrap.fill(line, WIDTH)}\n"
        for line, below in zip(lines, [*lines[1:], ""], strict=True)
    )
