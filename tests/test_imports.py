"""The import rules for tests/ and bench/. Those for bridge/ are in pyproject.toml."""

import ast

from tests.process import ROOT


def imports(folder):
    """Each file with each dotted name that it imports, split at the dots."""
    for path in (ROOT / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                for alias in node.names:
                    name = f"{getattr(node, 'module', None) or ''}.{alias.name}"
                    yield str(path.relative_to(ROOT)), name.strip(".").split(".")


def test_nothing_imports_a_test_module():
    """What two test modules share belongs in a helper module, so that either can be moved or removed."""
    assert [file for file, name in imports("tests") if any(part.startswith("test_") for part in name)] == []


def test_the_benchmarks_import_nothing_from_the_tests():
    assert [file for file, name in imports("bench") if name[0] == "tests"] == []
