"""A folder is used through its `__init__`. import-linter checks the layers."""

import ast
from pathlib import Path

import ulvpy

PACKAGE = Path(ulvpy.__file__).parent


def test_the_top_shows_only_folders():
    assert {path.name for path in PACKAGE.glob("*.py")} == {"__init__.py", "__main__.py"}


def test_no_folder_reaches_into_the_private_files_of_another():
    reaches = set()
    for path in PACKAGE.rglob("*.py"):
        parents = path.relative_to(PACKAGE).parts[:-1]
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module and (node.level or node.module.startswith("ulvpy.")):
                start = parents[: len(parents) - node.level + 1] if node.level else ()
                target = (*start, *node.module.removeprefix("ulvpy.").split("."))
                is_private_file = len(target) > 1 and target[-1].startswith("_")
                if is_private_file and parents and target[0] != parents[0]:
                    reaches.add((parents[0], target[0]))
    assert reaches == set()
