"""The manual's examples run, and what it names exists. `make docs` checks the site's links."""

import os
import re
import shlex
import shutil
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

import granular
from docs import generate_reference
from flows.cli import build_parser, main
from granular.simulation import BOOKS
from pipelines.settings import load_settings
from tests.prefect_home import migrated_home
from tests.support import HEADER, ROOT

README, TUTORIAL = ROOT / "README.md", ROOT / "docs" / "tutorial.md"
PAGES = [README, *sorted((ROOT / "docs").rglob("*.md"))]
FOLDERS = ".ci benchmarks conf data_contracts docs flows granular pipelines requirements tests"
# These need a place or a run of the reader's own, or take minutes.
NOT_HERE = re.compile(r"(s3|az|abfss|gs)://|sql:|\b(serve|demo|ID|RUN|FILE|FROM)\b")


def blocks(page, *languages):
    pattern = rf"^ *```(?:{'|'.join(languages)})(?: [^\n]*)?\n(.*?)^ *```"
    return [textwrap.dedent(text) for text in re.findall(pattern, page.read_text(), re.M | re.S)]


def commands(page, *languages):
    text = "".join(blocks(page, *languages)).replace("\\\n", " ")
    found = re.findall(r"^(?:\$ )?(?:\w+=\S+ )*granular (.*)$", text, re.M)
    return [shlex.split(line, comments=True) for line in found]


def runnable(page):
    if page.stem == "close-a-quarter":  # tests/flows/test_close.py runs it, on a book of its own.
        return []
    return [words for words in commands(page, "sh") if not NOT_HERE.search(" ".join(words))]


def for_pages(having):
    found = [page for page in PAGES if having(page)]
    return pytest.mark.parametrize("page", found, ids=lambda page: page.stem)


def paths_named(page):
    folders = "|".join(map(re.escape, FOLDERS.split()))
    return re.findall(rf"`((?:{folders})/[^`\s]*)`", page.read_text())


@pytest.fixture(scope="module")
def first_runs(client, tmp_path_factory):
    folder = tmp_path_factory.mktemp("manual")
    BOOKS["realistic"].lines(2000).drop("segment").write_csv(folder / "payments.csv")
    good = [f"X{claim},2024-01-02,2024-01-03,,2024-02-01,100," for claim in range(30)]
    bad = "Y,2024-01-02,2024-01-03,,2014-02-01,100,"
    rows = [row.rpartition(",")[0] for row in (HEADER, *good, bad)]
    (folder / "untidy.csv").write_text("\n".join(rows) + "\n")
    place = ["--warehouse", str(folder / "warehouse"), "--scheduler", client.scheduler.address]
    assert main(["ingest", str(folder / "payments.csv"), str(folder / "untidy.csv"), *place]) == 0
    for as_of in "2024-06-30", "2024-09-30":
        assert main(["reserve", f"--as-of={as_of}", "--replicates=0", *place]) == 0
    return folder


@pytest.fixture
def at_home(page, first_runs, client, tmp_path, monkeypatch):
    """A folder with payments.csv, the files that the page prints with a title, and a warehouse.

    The warehouse has two runs and two deliveries, the second with a line in quarantine.
    """
    monkeypatch.chdir(shutil.copytree(first_runs, tmp_path / "home"))
    for name, text in re.findall(
        r'^```\w+ title="(\S+)"\n(.*?)^```', page.read_text(), re.M | re.S
    ):
        Path(name).write_text(text)
    monkeypatch.setenv("GRANULAR_SCHEDULER", client.scheduler.address)
    monkeypatch.setenv("GRANULAR_REPLICATES", "64")
    monkeypatch.setenv("GRANULAR_AS_OF", "2024-12-31")


@pytest.fixture(scope="module")
def prefect():
    """One server for all examples. Prefect reads its home on import, so that comes late."""
    migrated_home(os.environ["PREFECT_HOME"])
    from flows.orchestration import prefect_server

    with prefect_server():
        yield


@pytest.mark.parametrize("name", generate_reference.pages())
def test_generated_pages_are_current(name):
    written = (generate_reference.FOLDER / name).read_text(encoding="utf-8")
    assert written == generate_reference.pages()[name], "run `make reference`"


def test_the_python_reference_has_every_public_name():
    text = (ROOT / "docs" / "reference" / "python.md").read_text()
    assert set(granular.__all__) <= set(re.findall(r"^\| `(\w+)", text, re.M))


def test_the_readme_links_to_pages_that_exist():
    """It is no part of the site, whose build checks all other links."""
    targets = re.findall(r"\]\(([^)]*)\)", README.read_text())
    assert targets
    assert [target for target in targets if not (ROOT / target).is_file()] == []


@for_pages(paths_named)
def test_named_paths_exist(page):
    assert [path for path in paths_named(page) if not any(ROOT.glob(path))] == []


@for_pages(lambda page: commands(page, "sh", "console"))
def test_flags_exist(page):
    for words in commands(page, "sh", "console"):
        assert build_parser().parse_args(words).execute


@for_pages(lambda page: blocks(page, "toml"))
def test_settings_examples_load(page, tmp_path):
    for text in blocks(page, "toml"):
        (tmp_path / "example.toml").write_text(text)
        assert load_settings(tmp_path / "example.toml").methods


@for_pages(lambda page: blocks(page, "python"))
@pytest.mark.usefixtures("at_home")
def test_python_examples_run(page):
    names = {"__name__": __name__}
    for text in blocks(page, "python"):
        exec(text, names)


@pytest.mark.system
@for_pages(runnable)
@pytest.mark.usefixtures("at_home")
def test_shell_examples_run(page, request):
    for words in runnable(page):
        if words[0] == "run":
            request.getfixturevalue("prefect")
        assert main(words) == 0, shlex.join(words)


def as_pattern(shown):
    """A line of `...` stands for any lines, and `...` within a line for any part of it."""
    return "".join(
        r"(?:.*\n)*" if line == "..." else ".*".join(map(re.escape, line.split("..."))) + "\n"
        for line in shown.splitlines()
    )


@pytest.mark.system
@pytest.mark.usefixtures("prefect_home")
def test_the_tutorial_shows_what_its_commands_print(tmp_path):
    """One shell runs them as printed, in a folder that has nothing of the checkout but docs/."""
    transcript = "".join(blocks(TUTORIAL, "console"))
    steps = re.findall(r"^\$ (.*)\n((?:(?!\$ ).*\n)*)", transcript, re.M)
    (tmp_path / "docs").symlink_to(ROOT / "docs")
    script = "".join(f"{command}\nprintf '\\0'\n" for command, _ in steps)
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    done = subprocess.run(
        ["sh", "-ec", script],
        cwd=tmp_path,
        env=os.environ | {"PATH": path},
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert done.returncode == 0, done.stderr
    for (command, shown), printed in zip(steps, done.stdout.split("\0")[:-1], strict=True):
        assert re.fullmatch(as_pattern(shown), printed), f"$ {command}\n{printed}"
    (reserve,) = re.findall(r"reserve of \*\*([\d,]+)\*\*", TUTORIAL.read_text())
    assert reserve in (tmp_path / "tutorial" / "report.html").read_text(encoding="utf-8")
