import itertools
import re
import xml.etree.ElementTree as ElementTree
from dataclasses import replace

import numpy as np
import pytest
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsLayoutFrame,
    QgsLayoutItemLabel,
    QgsLayoutItemLegend,
    QgsLayoutItemMap,
    QgsLayoutItemPicture,
    QgsLayoutItemScaleBar,
    QgsLayoutSize,
    QgsReadWriteContext,
    QgsSettings,
)
from qgis.PyQt.QtCore import QTimer
from qgis.PyQt.QtGui import QColor, QImage

from ropf_qgis.layers.case import add_case_layers
from ropf_qgis.layers.read import snapshot_project
from ropf_qgis.pages.report import ReportPage
from ropf_qgis.report.drawings import drawings_of
from ropf_qgis.report.export import export_layout
from ropf_qgis.report.layout import add_report_layout
from ropf_qgis.report.letterhead import CONTENT_PROPERTY, Letterhead, Stationery
from ropf_qgis.results.layers import map_layers
from ropf_qgis.results.sketch import Sketch
from ropf_qgis.results.store import make_layers
from solver_core.base.errors import InputError
from solver_core.network.model import Lines, Network, Nodes
from solver_core.presentation.document import ROLES, Column, Map, Proviso, Section, Table, Text
from solver_core.report.build import report_of
from solver_core.studies.flow.run import flow
from solver_core.studies.sites.run import sites
from solver_core.studies.solve.run import solve
from tests.report.networks import AWKWARD, twin_feeders


@pytest.fixture(scope="module")
def studied():
    network = twin_feeders(5, AWKWARD)
    return network, solve(network, [0, 10])


@pytest.fixture(scope="module")
def report(studied):
    return report_of(
        {"solve": studied, "sites": (studied[0], sites(studied[0], [0, 2]))}, title="[% 2 %] <i> $CURRENT_DATE"
    )


def short(report, *blocks):
    return replace(report, sections=(Section("Finding", [Text("Words.")]), Section("More", blocks or [Text("End.")])))


def up_to_maps(report):
    return replace(report, sections=(report.sections[0], *(one for one in report.sections if one.title == "Maps")))


def items(layout, kind):
    return [item for item in layout.items() if isinstance(item, kind)]


def shown_texts(layout):
    return [label.currentText() for label in items(layout, QgsLayoutItemLabel)]


def cells(layout):
    frames = sorted(items(layout, QgsLayoutFrame), key=lambda frame: frame.y())
    return [[cell.content() for cell in row] for frame in frames for row in frame.multiFrame().tableContents()]


def assert_tidy(layout):
    """All is within the text area, and no two blocks overlap."""
    area = Stationery(layout.project(), Letterhead()).text_area.adjusted(-0.3, -0.3, 0.3, 0.3)
    for page in range(layout.pageCollection().pageCount()):
        content = [item for item in layout.pageCollection().itemsOnPage(page) if item.customProperty(CONTENT_PROPERTY)]
        assert content, f"page {page + 1} is empty"
        boxes = [item.rect().translated(item.pagePos()) for item in content]
        assert all(area.contains(box) for box in boxes)
        for one, other in itertools.combinations([box.adjusted(0.1, 0.1, -0.1, -0.1) for box in boxes], 2):
            assert not one.intersects(other) or one.contains(other) or other.contains(one)


def test_the_pages_hold_everything_tidily(project, report):
    layout = add_report_layout(project, report)
    assert_tidy(layout)
    maps = items(layout, QgsLayoutItemMap)
    assert len(maps) == 2 + 5 + 2  # before and after, each pair, and the capacity at two budgets
    assert {bar.linkedMap() for bar in items(layout, QgsLayoutItemScaleBar)} == set(maps)
    assert {arrow.linkedMap() for arrow in items(layout, QgsLayoutItemPicture)} - {None} == set(maps)
    assert len(items(layout, QgsLayoutItemLegend)) == 4
    assert {one.crs().authid() for one in maps} == {"EPSG:32633"}
    for close_up in (one for one in maps if one.id().startswith("Step")):
        assert close_up.layers()[0].featureCount() == 2


@pytest.mark.parametrize("as_layers", [False, True])
def test_a_schematic_has_no_scale_or_north(project, as_layers, tmp_path):
    network = twin_feeders(crs=None)
    if as_layers:  # it then has coordinates, in the GeoPackage's undefined CRS
        add_case_layers(project, network, tmp_path / "case.gpkg")
        network = snapshot_project(project).network()
    layout = add_report_layout(project, report_of({"solve": (network, solve(network, 2))}))
    assert not items(layout, QgsLayoutItemScaleBar)
    assert not any(one.linkedMap() for one in items(layout, QgsLayoutItemPicture))
    assert shown_texts(layout).count("Schematic, not to scale") == 3


def drawn_texts(layout, folder):
    """By page, what is really drawn."""
    pages = export_layout(layout, folder / "drawn.svg")
    return [" ".join(" ".join(ElementTree.parse(page).getroot().itertext()).split()) for page in pages]


def test_the_first_page_and_the_maps_say_what_a_reader_needs(project, report, studied, tmp_path):
    layout, plan = add_report_layout(project, up_to_maps(report)), studied[1]
    first, *_, before, after = drawn_texts(layout, tmp_path)
    for words in ("Reference", "Author", "Approved by", "Decision", *ROLES.values(), "reactive power"):
        assert words in first
    for page in (before, after):
        assert "Substation S" in page and "Feeder to b1.1" in page
        assert all(f"Close {line}" in page for line in plan.closed)
        assert all(f"Open {line}" in page for line in plan.opened)
    room = Stationery(project, Letterhead()).text_area.height()
    assert all(one.rect().height() > 0.6 * room for one in items(layout, QgsLayoutItemMap))


def test_a_crowded_map_keeps_its_lines_and_its_broken_limits(monkeypatch):
    monkeypatch.delattr("ropf_qgis.results.store.QgsVectorLayer")  # this runs on the worker
    count, zigzag = 900, np.arange(900) % 2
    x = np.concatenate([np.arange(100) * 90.0, 9000 + np.arange(800) / 2])  # a long way to a small town
    p_mw, ids = np.full(count, 0.002), [f"n{row}" for row in range(count)]
    nodes = Nodes(id=ids, kv=10.0, p_mw=p_mw, is_source=x == 0, x=x, y=300.0 * zigzag * (x > 9000))
    rating = np.where(np.arange(count - 1) == 500, 1.0, 400.0)
    lines = Lines(ids[1:], np.arange(count - 1), np.arange(1, count), r_ohm=0.007, x_ohm=0.001, rating_a=rating)
    network = Network(nodes, lines, crs="EPSG:3006")
    state = flow(network)
    (drawing,) = drawings_of(report_of({"flow": (network, state)})).values()
    rows = {one.key: [dict(zip(("shape", *one.fields), row)) for row in one.rows] for one in drawing.layers}
    assert len(rows["nodes"]) < 50 and len(rows["lines"]) < 10
    assert min(row["v_pu"] for row in rows["nodes"]) == min(node.v_pu for node in state.nodes) < 0.95
    assert [row["id"] for row in rows["lines"] if row["over_limit"]] == ["n501"]
    length = np.hypot(np.diff(nodes.x), np.diff(nodes.y)).sum()
    assert sum(row["shape"].length() for row in rows["lines"]) == pytest.approx(length)
    assert drawing.dense.xMinimum() > 8000 and drawing.dense.xMaximum() > 9200


def test_a_sketch_gets_the_style_of_a_real_layer(report, tmp_path):
    maps = [block for section in report.sections for block in section.blocks if isinstance(block, Map)]
    styled, again = ([one for block in maps for one in map_layers(block) if one.style] for _ in range(2))
    assert len({one.key for one in styled}) > 4
    for number, one in enumerate(styled):
        real = make_layers([one], QgsCoordinateReferenceSystem(), tmp_path / f"{number}.gpkg")[one.key]
        sketch = Sketch(again[number])  # a style hands over its symbols, so it serves once
        assert sketch.renderer.dump() == real.renderer().dump()
        assert bool(sketch.labeling) == real.labelsEnabled()


def test_a_very_long_warning_is_whole(project, report, tmp_path):
    names = [f"id{number}" for number in range(1500)]
    words = " ".join(names)
    blocks = Text(words, "warning"), Proviso(words), Table("notes", "Notes", [Column("Note")], [(words,)])
    layout = add_report_layout(project, short(report, *blocks))
    assert_tidy(layout)
    assert re.findall(r"id\d+", " ".join(drawn_texts(layout, tmp_path))) == 3 * names


def test_the_window_has_its_turn_and_a_cancel_leaves_nothing(context, report, messages, wait):
    project = context.project
    project.layerWasAdded.connect(cancel_soon := lambda _: QTimer.singleShot(0, context.runner.cancel))
    context.run(lambda _, cancel: add_report_layout(project, report, cancel=cancel), pytest.fail)
    wait(context)
    project.layerWasAdded.disconnect(cancel_soon)
    assert "Cancelled" in messages.pop()[1]
    assert not (project.layoutManager().layouts() or project.mapLayers() or project.layerTreeRoot().children())


def test_names_stay_text(project, report):
    layout = add_report_layout(project, report, Letterhead("[% 3 %] & Co"))
    texts = shown_texts(layout)
    assert texts.count("[% 3 %] & Co") == layout.pageCollection().pageCount()
    assert any(text.startswith("[% 2 %] <i> $CURRENT_DATE") for text in texts)
    assert any("close line =1+1, then open line <b>" in text for text in texts)
    assert ["[% 1 %]", "$CURRENT_DATE"] in [row[:2] for row in cells(layout)]


def test_a_long_table_is_drawn_whole_over_several_pages(project, report, tmp_path):
    rows = [(f"row{number}", "long " * (number % 60), "x" * 200 * (number == 7)) for number in range(120)]
    table = Table("long", "Long", [Column("Name"), Column("Words"), Column("One word")], rows)
    layout = add_report_layout(project, short(report, table))
    assert_tidy(layout)
    files = export_layout(layout, tmp_path / "long.pdf")
    assert len(items(layout, QgsLayoutFrame)) > 3 and files == [tmp_path / "long.pdf"]
    assert [row[0] for row in cells(layout) if row[0] != "Name"] == [row[0] for row in rows]
    # QGIS silently drops the rows that do not fit a frame, so count the ones that it really draws.
    drawn = ""
    for page in export_layout(layout, tmp_path / "long.svg"):
        drawn += " ".join(ElementTree.parse(page).getroot().itertext())
    assert re.findall(r"row\d+", drawn) == [row[0] for row in rows]


def test_each_format_is_exported(project, report, tmp_path):
    layout = add_report_layout(project, up_to_maps(report))
    pages = layout.pageCollection().pageCount()
    (pdf,) = export_layout(layout, tmp_path / "r.pdf")
    assert len(re.findall(rb"/Type /Page\b", pdf.read_bytes())) == pages
    pictures = export_layout(layout, tmp_path / "r.png")
    assert [path.name for path in pictures][:2] == ["r.png", "r_2.png"] and len(pictures) == pages
    assert QImage(str(pictures[1])).width() == pytest.approx(210 / 25.4 * 200, abs=1)
    assert sorted(tmp_path.iterdir()) == sorted([pdf, *pictures])
    with pytest.raises(InputError, match="must end in"):
        export_layout(layout, tmp_path / "r.docx")


def test_a_landscape_page_keeps_its_size_in_the_pdf(project, report, tmp_path):
    layout = add_report_layout(project, short(report, *[Text("word " * 300)] * 4))
    layout.pageCollection().page(1).setPageSize(QgsLayoutSize(297, 210))
    (pdf,) = export_layout(layout, tmp_path / "r.pdf")
    boxes = re.findall(rb"/MediaBox \[0 0 ([\d.]+) ([\d.]+)\]", pdf.read_bytes())
    assert [(round(float(x)), round(float(y))) for x, y in boxes] == [(595, 842), (842, 595)]


def test_a_restyled_first_page_is_reused_with_its_logo(project, report, tmp_path):
    logo = QImage(40, 20, QImage.Format.Format_RGB32)
    logo.fill(QColor("magenta"))
    logo.save(str(tmp_path / "logo.png"))
    first = add_report_layout(project, short(report), Letterhead(logo=str(tmp_path / "logo.png")))
    (tmp_path / "logo.png").unlink()
    next(item for item in first.pageCollection().itemsOnPage(0) if item.id() == "organisation").setText("Our own")
    first.pageCollection().page(0).setPageSize(QgsLayoutSize(216, 297))
    assert first.saveAsTemplate(str(tmp_path / "ours.qpt"), QgsReadWriteContext())

    longer = short(report, *[Text("word " * 300)] * 8)
    second = add_report_layout(project, longer, Letterhead(template=str(tmp_path / "ours.qpt")))
    assert (first.name(), second.name()) == ("ROPF report", "ROPF report 2")
    assert shown_texts(second).count("Our own") == second.pageCollection().pageCount() > 1
    assert shown_texts(second).count("Words.") == 1
    assert {page.rect().width() for page in second.pageCollection().pages()} == {216}
    last_page = QImage(str(export_layout(second, tmp_path / "r.png")[-1]))
    assert last_page.pixelColor(round(185 / 25.4 * 200), round(14 / 25.4 * 200)) == QColor("magenta")


@pytest.mark.parametrize(("kind", "words"), [("logo", "not a picture"), ("template", "not a QGIS layout template")])
def test_a_bad_logo_or_template_is_refused_and_leaves_nothing(project, report, tmp_path, kind, words):
    (tmp_path / "bad").write_text("<a/>")
    with pytest.raises(InputError, match=words):
        add_report_layout(project, report, Letterhead(**{kind: str(tmp_path / "bad")}))
    with pytest.raises(InputError, match="does not exist"):
        add_report_layout(project, report, Letterhead(**{kind: str(tmp_path / "absent")}))
    assert not project.layoutManager().layouts() and not project.layerTreeRoot().children()


def test_the_layout_outlasts_reopening_and_its_layers_go_with_it(project, report, tmp_path):
    add_report_layout(project, up_to_maps(report))
    assert project.write(str(tmp_path / "p.qgz"))
    project.clear()
    assert project.read(str(tmp_path / "p.qgz"))
    (layout,) = project.layoutManager().layouts()
    layers = [layer for one in items(layout, QgsLayoutItemMap) for layer in one.layers()]
    assert len(layers) == 12 and all(layer.isValid() and layer.featureCount() for layer in layers)
    add_report_layout(project, short(report))
    assert len(project.mapLayers()) == 12
    project.layoutManager().removeLayout(layout)
    add_report_layout(project, short(report))
    assert not project.mapLayers()


def test_one_button_makes_the_report(context, studied, messages, wait, tmp_path):
    page = ReportPage(context)
    page.make_button.click()
    assert "nothing to report" in messages.pop()[1]
    context.show_result("solve", *studied)
    page.organisation.setText("Nät AB")
    page.studies["solve"].setChecked(False)
    page.make_button.click()
    assert "Tick at least one study" in messages.pop()[1]
    page.studies["solve"].setChecked(True)
    for name, value in {"author": "Planning", "approver": "Head of grid", "with_order": False}.items():
        page.choices[name].put(value)
    page.make_button.click()
    wait(context)
    assert not messages and page.banner.level == "success"
    assert "Nät AB" in shown_texts(page.print_layout())
    assert {"Planning", "Head of grid", "Maps"} <= set(shown_texts(page.print_layout()))
    assert "Switching order" not in shown_texts(page.print_layout())
    again = ReportPage(context)
    assert again.organisation.text() == "Nät AB"
    kept = [again.choices[name].get() for name in ("author", "approver", "with_order", "with_maps")]
    assert kept == ["Planning", None, False, True]  # an approval is never carried over to another report
    QgsSettings().remove("ropf/report")
    page.export(tmp_path / "r.pdf")
    wait(context)
    page.export_tables(tmp_path / "r.xlsx")
    wait(context)
    assert [level for level, *_ in messages] == ["success", "success"]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["r.pdf", "r.xlsx"]
    assert page.stale.isHidden()
    context.network_changed.emit()
    assert not page.stale.isHidden() and "OUT OF DATE" not in page.report.caution
    page.start()
    wait(context)
    assert "OUT OF DATE" in page.report.caution
    assert page.report.sections[0].blocks[0].text.startswith("The inputs have changed since these studies ran: ")
    context.project.clear()
    assert page.report is None
