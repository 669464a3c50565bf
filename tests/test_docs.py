"""The manual's examples run, page by page, in an empty folder with no display and no hardware.

A block after a `<!-- needs: ... -->` line is left out. A YAML block whose first line is `# name.yaml` is
saved under that name for the examples that follow.
"""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(<!-- needs: [^\n]*-->\n)?```(\w*)\n(.*?)```", re.DOTALL)


def script_of(page):
    """A page's examples as one Python program."""
    lines = []
    for needs, language, text in BLOCK.findall(page.read_text(encoding="utf-8")):
        if needs:
            continue
        if language == "python":
            lines.append(f"exec(compile({text!r}, {page.name!r}, 'exec'))")
        elif language == "yaml" and (named := re.match(r"# (\S+\.yaml)\n", text)):
            lines.append(f"__import__('pathlib').Path({named[1]!r}).write_text({text!r}, encoding='utf-8')")
        elif language == "bash":
            for line in text.replace("\\\n", " ").splitlines():
                if line.startswith("nlpsa "):
                    lines.append(f"_ran = _nlpsa(*{shlex.split(line, comments=True)[1:]!r})")
                    lines.append(f"assert _ran.status == 0, ({line!r}, _ran.err)")
    return "\n".join(["from support.cli import nlpsa as _nlpsa", *lines]) if lines else None


@pytest.mark.parametrize("page", [page for page in PAGES if script_of(page)], ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path):
    environment = {name: value for name, value in os.environ.items() if "DISPLAY" not in name}
    environment["PYTHONPATH"] = str(ROOT / "tests")
    done = subprocess.run(
        [sys.executable, "-c", script_of(page)], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        assert not anchor or anchor in anchors(linked), f"{target}#{anchor}"


def test_the_readme_lists_every_page():
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []


def test_every_warning_code_is_explained():
    folders = ("acquisition", "app", "drivers", "formats", "processing")
    source = "".join(
        path.read_text(encoding="utf-8") for name in folders for path in (ROOT / name).rglob("*.py")
    )
    codes = set(re.findall(r'Notice\(\s*"(\w+)"', source))
    explained = set(re.findall(r"`(\w+)`", (ROOT / "docs" / "warnings.md").read_text(encoding="utf-8")))
    assert "vibration" in codes
    assert codes <= explained
