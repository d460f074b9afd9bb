"""A small case as text, and ways to compare networks."""

from dataclasses import fields

import numpy as np
import pytest

from solver_core import InputError, read_case

NODES = """\
id,kv,p_mw,q_mvar,is_source,x,y
0,12.66,0,0,1,0,0
7,12.66,1.25,0.06,0,100,0
Åby,12.66,-0.09,0.04,0,200,0
Malmö södra,12.66,0.125,-0.035,0,200,100
12,12.66,2.375,0.5,0,0,100
"""
LINES = """\
id,from_node,to_node,r_ohm,x_ohm,rating_a,closed,switchable
1,0,7,0.0922,0.047,7650,1,0
2,7,Åby,1.493,0.2511,1346.41,1,1
3,Åby,Malmö södra,0.366,0.1864,346.4102,1,1
4,0,12,0.381,1.194,400,1,1
5,12,Malmö södra,2,2,250,0,1
"""
GENERATORS = "id,node,s_max_mva,p_max_mw,min_pf\nG1,Åby,8,7.5,0.9\n"
ORIGIN = ("wkb", "layer", "feature")


def case_folder(folder, nodes=NODES, lines=LINES, generators=GENERATORS, encoding="utf-8"):
    folder.mkdir(exist_ok=True)
    for name, text in (("nodes", nodes), ("lines", lines), ("generators", generators)):
        (folder / f"{name}.csv").write_bytes(text.encode(encoding))
    return folder


def errors_of(path, **options):
    with pytest.raises(InputError) as raised:
        read_case(path, **options)
    return [finding for finding in raised.value.findings if finding.severity == "error"]


def assert_same_table(actual, expected, ignore=ORIGIN, rtol=1e-12):
    for column in fields(expected):
        got, wanted = getattr(actual, column.name), getattr(expected, column.name)
        if column.name in ignore:
            continue
        if wanted.dtype == float:
            np.testing.assert_allclose(got, wanted, rtol, err_msg=column.name)
        else:
            assert got.tolist() == wanted.tolist(), column.name


def assert_same_network(actual, expected, ignore=ORIGIN, rtol=1e-12):
    for table in ("nodes", "lines", "generators"):
        assert_same_table(getattr(actual, table), getattr(expected, table), ignore, rtol)
