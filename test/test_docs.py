"""The manual against the code."""

import importlib
import re
from pathlib import Path

import numpy as np
import pytest

from msddp_mpc.quadruped.commands import COMMANDS

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]


def first_example(page, **names):
    code = re.search(r"```python\n(.*?)```", (ROOT / page).read_text(), re.S)[1]
    exec(code.replace('"dog.urdf"', '"mini_cheetah"'), names)
    return names


@pytest.mark.parametrize("page", ["README.md", "docs/terms.md"])
def test_the_pole_of_the_manual_is_taken(page):
    with pytest.raises(ValueError, match="should be 2 number"):
        first_example(page)["controller"].configure({"terms.pole.centre": 1})


def test_the_task_of_the_manual_heads_for_its_goal():
    controls = first_example("docs/tasks.md", time=0.0, state=np.zeros(4))["controls"]
    assert controls == pytest.approx([1, 0], abs=1e-3)


def test_the_tutorial_shows_the_example_as_it_is():
    code = (ROOT / "examples/crane.py").read_text().split("\n\n", 1)[1]
    assert code in (ROOT / "docs/tutorial.md").read_text() and code.count("\n") < 60


@pytest.mark.parametrize("package", ["", ".control", ".mpc", ".robot", ".solver", ".tasks"])
def test_the_api_reference_has_every_public_name(package):
    text = (ROOT / "docs/api.md").read_text()
    names = importlib.import_module(f"msddp_mpc{package}").__all__
    assert [name for name in names if not re.search(rf"`{name}[`(]", text)] == []


def test_every_command_is_documented():
    python, ros = ((ROOT / "docs" / page).read_text() for page in ("python.md", "ros.md"))
    for name, command in COMMANDS.items():
        assert f"`{name}(" in python and f"`{command.topic or name}`" in ros


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files_and_headings(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        headings = re.findall(r"(?m)^#+ (.*)", target.read_text()) if anchor else [""]
        assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
