"""The manual's examples run, and its links lead somewhere."""

import os
import re
import shlex
import shutil
import textwrap

import pytest

from docs.generate_reference import TARGET, reference
from flows.cli import build_parser, main
from granular.simulation import BOOKS
from pipelines.settings import load_settings
from tests.support import ROOT, granular

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# These need a place of the reader's own, or take minutes.
NOT_HERE = re.compile(r"://|sql:|\b(serve|demo|ID|RUN|FILE|FROM)\b")


def blocks(page, *languages):
    pattern = rf"^ *```(?:{'|'.join(languages)})\n(.*?)^ *```"
    return [textwrap.dedent(text) for text in re.findall(pattern, page.read_text(), re.M | re.S)]


def commands(page, *languages):
    text = "".join(blocks(page, *languages)).replace("\\\n", " ")
    found = re.findall(r"^(?:\$ )?(?:\w+=\S+ )*granular (.*)$", text, re.M)
    return [shlex.split(line, comments=True) for line in found]


def pages_with(*languages):
    found = [page for page in PAGES if blocks(page, *languages)]
    return pytest.mark.parametrize("page", found, ids=lambda page: page.name)


@pytest.fixture(scope="module")
def first_runs(client, tmp_path_factory):
    folder = tmp_path_factory.mktemp("manual")
    BOOKS["realistic"].lines(2000).drop("segment").write_csv(folder / "payments.csv")
    place = ["--warehouse", str(folder / "warehouse"), "--scheduler", client.scheduler.address]
    assert main(["ingest", str(folder / "payments.csv"), *place]) == 0
    for as_of in "2024-06-30", "2024-09-30":
        assert main(["reserve", f"--as-of={as_of}", "--replicates=0", *place]) == 0
    return folder


@pytest.fixture
def at_home(first_runs, client, tmp_path, monkeypatch):
    """A folder with payments.csv, and a warehouse in which it has been reserved twice."""
    monkeypatch.chdir(shutil.copytree(first_runs, tmp_path / "home"))
    monkeypatch.setenv("GRANULAR_SCHEDULER", client.scheduler.address)
    monkeypatch.setenv("GRANULAR_REPLICATES", "64")
    monkeypatch.setenv("GRANULAR_AS_OF", "2024-12-31")


def test_the_reference_is_current():
    assert TARGET.read_text(encoding="utf-8") == reference(), "run `make reference`"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_flags_exist(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
    for arguments in commands(page, "sh", "console"):
        assert build_parser().parse_args(arguments).execute


@pages_with("toml")
def test_settings_examples_load(page, tmp_path):
    for text in blocks(page, "toml"):
        (tmp_path / "example.toml").write_text(text)
        assert load_settings(tmp_path / "example.toml").methods


@pages_with("python")
@pytest.mark.usefixtures("at_home")
def test_python_examples_run(page):
    names = {"__name__": __name__}
    for text in blocks(page, "python"):
        exec(text, names)


@pytest.mark.system
@pages_with("sh")
@pytest.mark.usefixtures("at_home")
def test_shell_examples_run(page, tmp_path):
    for arguments in commands(page, "sh"):
        if not NOT_HERE.search(" ".join(arguments)):
            done = granular(
                *arguments, env=os.environ | {"PREFECT_HOME": str(tmp_path / "prefect")}
            )
            assert done.returncode == 0, done.stderr
