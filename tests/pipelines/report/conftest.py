import pytest

from pipelines.report import render
from tests.browser import Browser


@pytest.fixture(scope="module")
def browser():
    browser = Browser()
    yield browser
    browser.driver.quit()


@pytest.fixture
def opened(browser, tmp_path):
    def open_report(run, width=1320):
        (tmp_path / "report.html").write_text(render(run), encoding="utf-8")
        assert browser.open(tmp_path / "report.html", width) == ([], [])
        return browser

    return open_report
