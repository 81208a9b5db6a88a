import re
import shlex
from pathlib import Path

import pytest
from click.testing import CliRunner

import gnss_ins_fusion
from gnss_ins_fusion.cli.main import main

ROOT = Path(__file__).resolve().parents[2]
API = (ROOT / "docs/api.md").read_text()
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted(ROOT.glob("docs/*.md"))]


def anchors(page):
    titles = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists() and (not anchor or anchor in anchors(target)), f"{name}#{anchor}"


def test_the_example_prints_what_the_page_says(capsys):
    code, output = (re.search(rf"```{kind}\n(.*?)```", API, re.DOTALL)[1] for kind in ("python", "text"))
    exec(code, {})
    assert capsys.readouterr().out == output


def test_every_public_name_is_documented():
    assert [name for name in gnss_ins_fusion.__all__ if not re.search(rf"`{name}\b", API)] == []


def test_the_readme_lists_every_page():
    readme = (ROOT / "README.md").read_text()
    assert [page.name for page in PAGES[1:] if f"({page.relative_to(ROOT)})" not in readme] == []


def test_the_walk_through_prints_what_the_page_says(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for kind, block in re.findall(r"```(\w+)\n(.*?)```", (ROOT / "docs/first-bag.md").read_text(), re.DOTALL)[
        1:
    ]:
        if kind == "yaml":
            Path("vehicle.yaml").write_text(block)
        for command, shown in re.findall(r"gnss-ins-fusion (.*)\n((?:(?!gnss-ins).+\n)*)", block):
            result = CliRunner().invoke(main, shlex.split(command))
            assert result.exit_code == ("FAULT" in shown), result.output
            assert set(shown.splitlines()) - {"..."} <= set(result.output.splitlines())
    assert Path("smooth/trajectory.kml").exists()
