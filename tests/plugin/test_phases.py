"""An OpenDSS model in the dock: imported as layers, and studied by phase from them."""

import pytest

from ropf_qgis.results.store import group_layers
from solver_core import flow, read_case
from tests.phases.feeders import written
from tests.plugin.views import fill


def test_an_imported_model_is_studied_by_phase(plugin, project, wait, messages, tmp_path):
    dock, master = plugin.open_dock(), written(tmp_path)
    dock.pages["network"].exchange.import_case(master, tmp_path / "town.gpkg")
    wait(dock.context)
    ours, theirs = (
        {node.id: node.live_pu for node in flow(one).nodes}
        for one in (dock.context.network_source()(), read_case(master))
    )
    assert all(ours[node] == pytest.approx(voltages, abs=1e-8) for node, voltages in theirs.items())

    fill(dock.pages["solve"], loss_weight=1.0)
    for study in ("sites", "solve"):
        plugin.actions[study].trigger()
        wait(dock.context)
    assert not [message for message in messages if message[0] == "error"]
    phases = {feature["node"]: feature["phase"] for feature in group_layers(project, "sites")["nodes_k0"].getFeatures()}
    assert phases["b2"] == "B" and not phases["n4"]
    layer = next(layer for key, layer in group_layers(project, "plan").items() if key.startswith("nodes"))
    two = next(one for one in layer.getFeatures() if one["id"] == "two")
    assert not two["v_b_pu"] and 0.95 < two["v_a_pu"] < 1.05
    styles = layer.styleManager()
    assert (styles.currentStyle(), len(styles.styles())) == ("Worst phase", 4) and styles.setCurrentStyle("Phase B")
    assert '"v_b_pu"' in layer.renderer().rootRule().children()[0].filterExpression()
    assert not layer.labelsEnabled() and styles.setCurrentStyle("Worst phase") and layer.labelsEnabled()
