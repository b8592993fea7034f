import io
import re
import shutil
import subprocess

import numpy as np
import pytest

import gridbound as gb
from gridbound.report.diagram import layout

BROWSER = shutil.which("chromium") or shutil.which("google-chrome")


def test_neighbours_stand_near_each_other_in_the_diagram():
    net = gb.load("ieee118")
    xy, top = layout(net), net.topology
    along_branches = np.linalg.norm(xy[top.branch_from] - xy[top.branch_to], axis=1)
    assert along_branches.mean() < 0.25 * np.linalg.norm(xy[:, None] - xy, axis=2).mean()


def test_a_result_plots_and_shows_in_a_notebook(ieee14):
    result = gb.optimal_power_flow(ieee14.edit(name="<i>mine"))
    figure = result.plot()
    figure.savefig(io.BytesIO())
    assert "Network by price" in [axes.get_title("left") for axes in figure.axes]
    html = result._repr_html_()
    assert "8,081.52" in html and "&lt;i&gt;mine" in html and "<table" in html


def test_the_report_says_how_to_repeat_it(cli, tmp_path):
    cli("pf", "ieee14", "--q-limits", "--out", "my folder")
    page = (tmp_path / "my folder/report.html").read_text()
    assert "gridbound pf ieee14 --q-limits --out &#39;my folder&#39;" in page
    assert f"numpy {np.__version__}" in page and re.search("SHA-256 [0-9a-f]{64}", page)


@pytest.mark.skipif(not BROWSER, reason="needs Chromium")
def test_a_click_on_a_heading_sorts_the_table(tmp_path, ieee14):
    page = gb.write_report(gb.power_flow(ieee14), tmp_path)
    click = (
        "<script>[...document.querySelectorAll('th')].find(h => h.textContent == "
        "'va_deg').click()</script>"
    )
    page.write_text(
        page.read_text(encoding="utf-8").replace("</body>", click + "</body>"), encoding="utf-8"
    )
    offline = ("--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND")
    command = [
        BROWSER,
        "--headless",
        "--no-sandbox",
        *offline,
        f"--user-data-dir={tmp_path}/profile",
        "--dump-dom",
        page.as_uri(),
    ]
    shown = subprocess.run(
        command, capture_output=True, encoding="utf-8", timeout=120, check=True
    ).stdout
    # Bus 14 has the lowest angle.
    assert re.search(r"<tbody>\s*<tr><td>(\d+)<", shown)[1] == "14"
