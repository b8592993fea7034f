import numpy as np

import gridbound as gb
from gridbound.report.diagram import layout


def test_neighbours_stand_near_each_other_in_the_diagram():
    net = gb.load("ieee118")
    xy, top = layout(net), net.topology
    along_branches = np.linalg.norm(xy[top.branch_from] - xy[top.branch_to], axis=1)
    assert along_branches.mean() < 0.25 * np.linalg.norm(xy[:, None] - xy, axis=2).mean()
