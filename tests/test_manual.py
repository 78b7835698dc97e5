"""The code in the README and in the manual runs, and the manual covers every public name."""

import re
import warnings
from importlib import import_module
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import control_singular as cs
from control_singular import examples, matlab

ROOT = Path(__file__).parent.parent
README = ROOT / "README.md"
MANUAL = sorted(ROOT.glob("docs/*.md"))


def fences(page, language="python"):
    pattern = rf"^```{language}\n(.*?)^```"
    return re.findall(pattern, page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


def run(page):
    """Run a page's examples. Just those with the comment ``# warns`` must warn."""
    namespace = {}
    for block in fences(page):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", cs.AccuracyWarning)
            exec(compile(block, page.name, "exec"), namespace)
        plt.close("all")
        doubts = [str(w.message) for w in caught if w.category is cs.AccuracyWarning]
        assert bool(doubts) == ("# warns" in block), (doubts, block)


@pytest.mark.parametrize("page", [*filter(fences, MANUAL)], ids=lambda page: page.name)
def test_examples_run_and_warn_only_where_they_say_so(page):
    run(page)


def test_readme_shows_what_its_example_prints(capsys):
    def words(text):
        # The last digits depend on the machine.
        return re.sub(r"Accuracy:.*", "", text).split()

    run(README)
    assert words(capsys.readouterr().out) == words("".join(fences(README, "text")))


def test_front_page_and_readme_lead_to_every_page():
    contents = "".join(fences(ROOT / "docs" / "index.md", "{toctree}")).split()
    for page in MANUAL:
        assert page.stem in [*contents, "index"]
        assert f"(docs/{page.name})" in README.read_text("utf-8")


def test_reference_lists_every_public_name():
    listed = set((ROOT / "docs" / "reference.rst").read_text("utf-8").split())
    assert set(cs.__all__) <= listed
    ours = set(matlab.__all__) - set(cs.__all__) - set(dir(import_module("control.matlab")))
    assert {f"matlab.{name}" for name in ours} <= listed
    assert {f"examples.{name}" for name in examples.__all__} <= listed
