import io
import pickle
import subprocess
import sys

import pytest

import gridbound as gb


def test_a_result_plots_and_shows_in_a_notebook(ieee14):
    result = gb.optimal_power_flow(ieee14.edit(name="<i>mine"))
    figure = result.plot()
    figure.savefig(io.BytesIO())
    assert "Network by price" in [axes.get_title("left") for axes in figure.axes]
    html = result._repr_html_()
    assert "8,081.52" in html and "&lt;i&gt;mine" in html and "<table" in html


def test_a_result_from_another_process_shows_itself_and_loads_matplotlib_only_to_plot(ieee14):
    script = (
        "import pickle, sys; flow = pickle.load(sys.stdin.buffer)\n"
        "print('13.393' in flow._repr_html_(), {'matplotlib', 'pyomo'} & set(sys.modules))\n"
        "print(type(flow.plot()).__name__)"
    )
    flow = pickle.dumps(gb.power_flow(ieee14))
    run = subprocess.run(
        [sys.executable, "-c", script], input=flow, capture_output=True, check=True
    )
    assert run.stdout.decode().splitlines() == ["True set()", "Figure"]


def test_a_root_plots_its_residuals():
    root = gb.solve_polynomials([{(2,): 1, (0,): -4}], [1])
    ((line,),) = (axes.lines for axes in root.plot().axes)
    assert line.get_ydata()[0] == pytest.approx(3)  # |1² − 4|
    assert len(line.get_ydata()) == len(root.residuals)
