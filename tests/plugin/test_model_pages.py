"""The Pareto and comparison pages, from the button to the layers."""

from dataclasses import replace

import pytest
from qgis.PyQt.QtCore import QPoint, Qt
from qgis.PyQt.QtTest import QTest

from ropf_qgis.results.store import group_layers, result_groups


def page_of(dock, key):
    dock.context.show_page(key)
    return dock.pages[key]


def test_a_click_on_a_point_puts_its_plan_on_the_map(example, project, wait, messages):
    page, context = page_of(example, "pareto"), example.context
    page.points.setValue(3)
    page.run_button.click()
    wait(context)
    result = context.studies["pareto"].result
    assert not messages and result.status == "optimal" and len(page.table.texts()) == 3
    assert context.solved is None

    point, picture = result.points[1], page.chart.picture
    picture.resize(360, picture.height())
    picture.grab()
    x, y = picture.figure.axes[0].transData.transform((point.claimed_mw, point.losses_mw))
    scale = picture.width() / picture.figure.bbox.width
    QTest.mouseClick(
        picture, Qt.MouseButton.LeftButton, pos=QPoint(round(x * scale), round(picture.height() - y * scale))
    )
    assert context.solved.result is point.result and page.table.currentRow() == 1
    drawn = sum(feature["p_mw"] for feature in group_layers(project, "plan")["generators"].getFeatures())
    assert drawn == pytest.approx(point.claimed_mw)
    assert not page.stale.isVisibleTo(page)
    context.set_settings(replace(context.settings(), v_max=1.04))
    assert page.stale.isVisibleTo(page)


def test_an_unsafe_answer_is_marked_wherever_it_appears(example, project, wait, messages):
    page, context = page_of(example, "compare"), example.context
    page.k.setValue(0)
    for name, box in page.models.items():
        box.setChecked(name in ("distflow", "socp"))
    page.run_button.click()
    wait(context)
    assert not messages
    rows = page.table.texts()
    assert [(row[0], row[2][:6], row[5]) for row in rows] == [
        ("Exact", "safe", "Native"),
        ("Exact", "safe", "SCIP"),
        ("Conic", "UNSAFE", "SCIP"),
    ]
    page.table.row_chosen.emit(2)
    assert page.verdict.level == "error" and "UNSAFE" in page.verdict.text()
    assert "UNSAFE" in page.chart.figure.axes[0].get_title("left")
    assert "UNSAFE" in example.pages["solve"].view.verdict.text()
    assert "UNSAFE" in result_groups(project)["plan"].name()


def test_export_and_the_settings_in_the_project(example, project, wait, messages, tmp_path):
    page = page_of(example, "compare")
    page.export(tmp_path / "model.lp")
    wait(example.context)
    assert messages[0][0] == "success" and "Binaries" in (tmp_path / "model.lp").read_text()

    page.k.setValue(0)
    for name, box in page.models.items():
        box.setChecked(name == "lindistflow")
    page.run_button.click()
    wait(example.context)
    assert page.table.texts() and project.write(str(tmp_path / "study.qgz"))
    project.clear()
    assert (page.k.value(), page.models["socp"].isChecked(), page.table.texts()) == (2, True, [])
    assert project.read(str(tmp_path / "study.qgz"))
    assert (page.k.value(), page.models["socp"].isChecked()) == (0, False)
