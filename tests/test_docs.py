"""What the README and the docs show must load, and their links must lead somewhere."""

import re

import pytest

from bridge.config import check_model, load
from tests.process import ROOT

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]


def test_every_yaml_example_loads(tmp_path):
    plant, model, loaded = tmp_path / "plant.yaml", tmp_path / "model.yaml", 0
    for name in ("server.pem", "server.key", "ca.pem"):
        (tmp_path / name).touch()
    for page in PAGES:
        for block in re.findall(r"```yaml\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL):
            if re.search("^points:", block, re.MULTILINE):
                model.write_text(block, encoding="utf-8")
                assert check_model(model) == []
            else:  # a model file that it names is the example before it
                plant.write_text(re.sub(r"model: \w+\.yaml", "model: model.yaml", block), encoding="utf-8")
                assert load(plant).devices
            loaded += 1
    assert loaded > 10


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    broken = []
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(f"{path}#{anchor}")
    assert broken == []


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [page for page in PAGES[1:] if f"({page.relative_to(ROOT).as_posix()})" not in readme] == []
