"""The README and the manual stay short, their examples run, and their links lead somewhere."""

import re
import shlex
import shutil
from pathlib import Path

import pytest
import scipy.io

from sparsebeam.cli import main

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(python|sh)\n(.*?)^```", re.DOTALL | re.MULTILINE)


def read(page):
    return page.read_text(encoding="utf-8")


@pytest.mark.parametrize("page", [p for p in PAGES if BLOCK.search(read(p))], ids=lambda p: p.name)
def test_examples_run(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    gain_db = scipy.io.loadmat("examples/layouts.mat")["gain_db"]
    scipy.io.savemat("examples/layouts.mat", {"gain_db": gain_db[..., :2]})  # to save time
    names = {}
    for language, code in BLOCK.findall(read(page)):
        if language == "python":
            exec(compile(code, str(page), "exec"), names)
            continue
        for words in (shlex.split(line, comments=True) for line in code.splitlines()):
            if words[:1] == ["sparsebeam"]:
                assert main(words[1:]) == 0, words


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", read(page)):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", read(target), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_readme_and_the_users_manual_stay_short():
    """Words are counted as by `wc -w`. The proofs and the guide to the code are not for users."""
    words = {page.name: len(read(page).split()) for page in PAGES}
    assert words["README.md"] <= 790
    del words["theory.md"], words["development.md"]
    assert sum(words.values()) <= 21_136
