import os
import re
import shutil
import subprocess

import numpy as np
import pytest

import gridbound as gb
from gridbound.report import output

BROWSER = shutil.which("chromium") or shutil.which("google-chrome")


def after_running(script, page):
    """The page as Chromium has it once the script has run."""
    text = page.read_text(encoding="utf-8")
    page.write_text(text.replace("</body>", f"<script>{script}</script></body>"), encoding="utf-8")
    flags = ["--headless", "--disable-background-networking", "--disable-component-update"]
    flags += ["--host-resolver-rules=MAP * ~NOTFOUND", f"--user-data-dir={page.parent}/profile"]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [BROWSER, *flags, "--dump-dom", page.as_uri()]
    return subprocess.run(
        command, capture_output=True, encoding="utf-8", timeout=120, check=True
    ).stdout


def first_cells(shown, table):
    body = re.search(rf'id="{table}".*?<tbody>(.*?)</tbody>', shown, re.DOTALL)[1]
    return re.findall(r"<tr><td[^>]*>([^<]*)<", body)


def test_the_report_says_how_to_repeat_it(cli, tmp_path):
    cli("pf", "ieee14", "--q-limits", "--out", "my folder")
    page = (tmp_path / "my folder/report.html").read_text()
    assert "gridbound pf ieee14 --q-limits --out &#39;my folder&#39;" in page
    assert f"numpy {np.__version__}" in page and re.search("SHA-256 [0-9a-f]{64}", page)


@pytest.mark.skipif(not BROWSER, reason="needs Chromium")
def test_sorting_and_searching_take_in_the_rows_that_are_not_shown(tmp_path):
    net = gb.load("ieee300")
    names = np.where(net.buses.number == 9533, "</script><b>far", "near")
    flow = gb.power_flow(net.edit(buses={"name": names}))
    script = """
        const heading = [...document.querySelectorAll('#branches th')].find(
            h => h.textContent == 'branch');
        heading.click(); heading.click();
        const search = document.querySelector('#buses input');
        search.value = 'B>FAR'; search.dispatchEvent(new Event('input'));
    """
    shown = after_running(script, gb.write_report(flow, tmp_path))
    assert first_cells(shown, "branches") == [str(k) for k in range(411, 111, -1)]
    assert first_cells(shown, "buses") == ["9533"] and "<b>far" not in shown


def test_text_in_the_rows_that_are_not_shown_stays_text(ieee14, tmp_path, monkeypatch):
    monkeypatch.setattr(output, "SHOWN_ROWS", 2)
    flow = gb.power_flow(ieee14.edit(buses={"name": "</script><b>"}))
    assert "<b>" not in gb.write_report(flow, tmp_path).read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("command", "own_plot"),
    [
        ("crosscheck ieee14 wscc9", "Solver agreement"),
        ("gap wscc9", "Local optima"),
        ("var ieee14 --price 0.01", "Reactive support"),
        ("opf ieee14 --robust 95:105", "The tightest limits"),
        ("bounds ieee14", "Network by lowest voltage"),
        ("ppf ieee14 --uncertainty wind.csv", "Limits that can be violated"),
        ("estimate ieee14 --measurements meters.csv", "Residuals"),
    ],
)
def test_each_report_has_its_methods_plot_and_explains_its_terms(
    cli, tmp_path, ieee14, command, own_plot
):
    (tmp_path / "wind.csv").write_text("quantity,sigma\np_load:14,5\n")
    gb.synthetic_measurements(gb.power_flow(ieee14)).round(6).to_csv(
        "meters.csv", index=False, float_format="%.6f"
    )
    assert cli(*command.split(), "--out", ".").code == 0
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert f"<h2>{own_plot}</h2>" in page and "<h2>Terms</h2>" in page
