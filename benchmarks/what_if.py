"""Time what-ifs on the demo, from the click on Run until the new map is drawn: `python -m benchmarks.what_if`."""

import os
import shutil
import tempfile
import threading
import time
from pathlib import Path

from playwright.sync_api import Page, sync_playwright

import coilplan
from coilplan.case_studies.watcher import Watcher
from coilplan.serving.server import HOST, listening

OFFLINE = [f"--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE {HOST}", "--disable-background-networking"]


def timed(page: Page, name: str) -> None:
    page.fill("#name", name)
    began = time.perf_counter()
    page.click("#run")
    page.wait_for_function("name => document.querySelector('#map').dataset.scenario === name", arg=name)
    print(f"{name}: {time.perf_counter() - began:.1f} s; {page.frames[1].inner_text('.verdict b')}")
    page.click("nav [data-tab=change]")


def what_ifs(page: Page) -> None:
    page.wait_for_selector("#map[data-scenario]")
    while not page.evaluate("fetch('/api/run').then((answer) => answer.json())")["warm"]:
        time.sleep(0.2)
    page.frames[1].locator(".built-site").first.click()
    page.frames[1].get_by_role("button", name="Forbid").click()
    timed(page, "forbid-a-site")
    page.get_by_label("Energy price").fill("0.4")
    timed(page, "change-a-price")
    page.click("#add-site")
    page.mouse.click(700, 300)
    timed(page, "add-a-site")


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        coilplan.new_demo(folder)
        coilplan.run(folder, time_limit_s=4)
        with listening(Path(folder), 0, Watcher()) as server:
            threading.Thread(target=server.serve_forever, daemon=True).start()
            chromium = os.environ.get("COILPLAN_CHROMIUM") or shutil.which("chromium")
            page = playwright.chromium.launch(executable_path=chromium, args=OFFLINE).new_page()
            page.goto(f"http://{HOST}:{server.port}/")
            what_ifs(page)
            page.close()
            server.shutdown()


if __name__ == "__main__":
    main()
