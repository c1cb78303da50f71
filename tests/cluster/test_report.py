import json
import os
import re
import shutil
import subprocess
from urllib.parse import unquote

import pytest

import quakefit
from support import solve

BROWSER = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
MARKUP = "<b id=x>$\\frac$ & {{7*7}}</b>"

# Appended to a copy of the page, to say what the browser made of it.
PROBE = """<script>onload = () => { document.body.textContent = "FOUND" + encodeURIComponent(JSON.stringify({
  heading: document.querySelector("h1").textContent,
  injected: document.querySelectorAll("#x").length,
  widths: [...document.images].map(image => image.naturalWidth),
  fetched: performance.getEntriesByType("resource").length,
  overflow: document.documentElement.scrollWidth - innerWidth,
  text: document.body.innerText,
})) }</script>"""


@pytest.fixture(scope="module")
def volcano(tmp_path_factory):
    folder = tmp_path_factory.mktemp("volcano")
    job = quakefit.load_job(quakefit.example("volcano", folder))
    changes = {
        "title": MARKUP,
        "data": [data.model_copy(update={"name": f"{MARKUP} {data.name}"}) for data in job.data],
        "source": [job.source[0].model_copy(update={"name": MARKUP, "depth_km": [0.5, 2.9]})],
        "bootstrap": quakefit.Bootstrap(resamples=200),
    }
    run = solve(job.model_copy(update=changes), folder / "out")
    for table in folder.glob("*.csv"):
        table.unlink()
    return run


def test_the_report_is_drawn_again_from_the_store_alone(cli, volcano):
    report = volcano.path / "report.html"
    before = report.read_text()
    report.unlink()
    assert cli("report", volcano.path).out == f"{report}\n"
    assert report.read_text() == before


def test_the_report_refers_to_nothing_outside_itself(volcano):
    links = re.findall(r'(?:src|href)="(.{5})', (volcano.path / "report.html").read_text())
    assert set(links) == {"data:"}


@pytest.mark.skipif(not BROWSER and not os.environ.get("CI"), reason="no Chromium")
def test_a_browser_shows_every_figure_and_users_text_as_text(volcano, tmp_path):
    page = tmp_path / "report.html"
    page.write_text((volcano.path / "report.html").read_text() + PROBE)
    quiet = ["gpu", "quic", "background-networking", "component-update", "sync"]
    flags = ["--headless", "--no-first-run", f"--user-data-dir={tmp_path}/profile", "--window-size=600,800"]
    flags += [f"--disable-{feature}" for feature in quiet] + ["--no-sandbox"] * (os.geteuid() == 0)
    dom = subprocess.run([BROWSER, *flags, "--dump-dom", page.as_uri()], capture_output=True, text=True, timeout=120)
    found = json.loads(unquote(re.search(r"FOUND([^<]*)", dom.stdout)[1]))
    assert (found["heading"], found["injected"], found["fetched"]) == (MARKUP, 0, 0)
    assert len(found["widths"]) == 4
    assert min(found["widths"]) > 400
    assert found["overflow"] <= 0
    assert "95% interval" in found["text"]
    assert f"{MARKUP}.depth_km is at its upper bound" in found["text"]
