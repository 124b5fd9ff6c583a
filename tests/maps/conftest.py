from contextlib import contextmanager

import pytest
from playwright.sync_api import sync_playwright

import coilplan
from tests.town import QUICK, WHOLE_COST, feed_tables, write_town

NAMES = ("{{ 1+1 }} {% x %} {# y #} </script><b>`\\ $a$", "Mill", "Market", "=SUM(A1) محطة Вокзал")


@pytest.fixture(scope="session")
def odd_names():
    return NAMES[0], NAMES[3]


@pytest.fixture(scope="session")
def odd(tmp_path_factory):
    """A solved study with awkward names everywhere, both termini built, and a lane."""
    study = write_town(tmp_path_factory.mktemp("odd"), feed_tables(NAMES, line=NAMES[0]), name=NAMES[0])
    required = {f"chargers.{charger}.status": "required" for charger in ("site-s0", "site-s3", "lane-1")}
    coilplan.run(study, overrides=QUICK | required | {"chargers.lane-1.segments": [0, 2], "energy.curve": "solar"})
    return study


@pytest.fixture(scope="session")
def coilford(tmp_path_factory):
    """The demo as it comes, solved: wireless charging pays there."""
    folder = tmp_path_factory.mktemp("coilford")
    coilplan.new_demo(folder)
    coilplan.run(folder, overrides={"search.iterations": 20_000})
    return folder


@pytest.fixture(scope="session")
def plugged(tmp_path_factory):
    """A solved study with the whole cost, whose vehicles plug in by day at an assumed depot. Its names are awkward."""
    study = write_town(tmp_path_factory.mktemp("plugged"), feed_tables(NAMES, line=NAMES[0]), **WHOLE_COST)
    coilplan.run(study, overrides=QUICK)
    return study


@pytest.fixture(scope="module")
def opened(chromium):
    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]

    @contextmanager
    def open_page(path, width=1280):
        page, problems = browser.new_page(viewport={"width": width, "height": 800}), []

        def block(route):
            problems.append(route.request.url)
            route.abort()

        page.route(lambda url: not url.startswith("file:"), block)
        page.on("console", lambda message: problems.append(message.text) if message.type == "error" else None)
        page.on("pageerror", problems.append)
        page.goto(path.as_uri())
        yield page
        page.close()
        assert problems == []

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=quiet)
        yield open_page
        browser.close()
