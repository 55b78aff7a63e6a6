"""The report, as Chromium shows it."""

import html
import json
import os
import re
import shutil
import subprocess

import pytest
from support import command

pytestmark = pytest.mark.browser

# Writes into the page's title what lies on the first screen.
PROBE = """<script>setTimeout(() => {
    const seen = kind => [...document.querySelectorAll(kind)].filter(part => {
        const box = part.getBoundingClientRect();
        return box.width > 0 && box.top >= 0 && box.bottom <= innerHeight && box.right <= innerWidth;
    });
    document.title = JSON.stringify({
        figures: seen("figure img").filter(image => image.naturalWidth > 500).map(image => image.alt),
        cells: seen("td").map(cell => cell.textContent),
    });
}, 2000)</script>"""
OFFLINE = (
    "--disable-quic --no-first-run --disable-background-networking --disable-component-update --disable-sync"
)


def test_the_report_opens_on_the_figures_and_the_claims(folder, tmp_path):
    # Where both are installed, as on Ubuntu, AppArmor may allow only Chrome its sandbox.
    if not (browser := shutil.which("google-chrome") or shutil.which("chromium")):
        pytest.fail("This test needs google-chrome or chromium on the PATH.", pytrace=False)
    command(folder, "report", "mine.yaml")
    (page := tmp_path / "page.html").write_text((folder / "report.html").read_text() + PROBE)
    options = ["--headless", "--disable-gpu", "--window-size=1280,800", "--virtual-time-budget=5000"]
    options += [
        *OFFLINE.split(),
        f"--user-data-dir={tmp_path / 'profile'}",
        *["--no-sandbox"] * (os.geteuid() == 0),
    ]
    done = subprocess.run(
        [browser, *options, "--dump-dom", page.as_uri()], capture_output=True, text=True, timeout=120
    )
    seen = json.loads(html.unescape(re.search("<title>(.*?)</title>", done.stdout)[1]))
    assert seen["figures"] == ["The figure of means", "The figure of order"]
    assert {"order = 0.5", "holds"} <= set(seen["cells"])
