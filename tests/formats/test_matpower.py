import pytest

import rbscopf as rb

TEXT = """function mpc = three
% A triangle; it's small.
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
\t10\t3\t0\t0\t0\t0\t1\t1\t0\t230\t1\t1.1\t0.9;
\t20\t2\t0\t0\t0\t0\t1\t1\t0\t230\t1\t1.1\t0.9;
\t30\t1\t85\t0\t5\t0\t1\t1\t0\t230\t1\t1.1\t0.9;
\t40\t4\t50\t0\t0\t0\t1\t1\t0\t230\t1\t1.1\t0.9;
];
mpc.gen = [
\t10\t0\t0\tInf\t-Inf\t1\t100\t0\t200\t0;
\t10\t0\t0\tInf\t-Inf\t1\t100\t1\t200\t0;
\t20\t0\t0\tInf\t-Inf\t1\t100\t1\t200\t0;
];
mpc.branch = [
\t10\t20\t0\t0.1\t0\t0\t0\t0\t0\t0\t0\t-360\t360;
\t10\t20\t0\t0.1\t0\t0\t0\t0\t0\t0\t1\t-360\t360;
\t10\t30\t0\t0.1\t0\t50\t0\t0\t0\t0\t1\t-360\t360;
\t20\t30\t0\t0.1\t0\t0\t0\t0\t0\t0\t1\t-360\t360;
\t30\t40\t0\t0.1\t0\t0\t0\t0\t0\t0\t1\t-360\t360;
];
mpc.gencost = [
\t2\t0\t0\t2\t1\t0\t0\t0;
\t2\t0\t0\t2\t10\t7\t0\t0;
\t1\t0\t0\t2\t0\t0\t100\t3000;
];
mpc.bus_name = {'North; 50% [a]'; 'O''Hare'; 'Süd'; 'Off'};
"""


def load(tmp_path, text, encoding="utf-8"):
    (tmp_path / "three.m").write_bytes(text.encode(encoding))
    return rb.load(tmp_path / "three.m")


def test_ids_status_shunts_and_costs(tmp_path):
    result = rb.solve(load(tmp_path, TEXT), contingencies="none")
    assert result.dispatch[["generator", "bus"]].to_numpy().tolist() == [[2, 10], [3, 20]]
    assert result.flows["branch"].tolist() == [2, 3, 4]
    assert result.dispatch["mw"].tolist() == pytest.approx([60, 30])
    assert result.cost == pytest.approx(607 + 900)
    assert result.prices["lmp"].tolist() == pytest.approx([10, 30, 50])
    assert result.prices["name"].tolist() == ["North; 50% [a]", "O'Hare", "Süd"]


@pytest.mark.parametrize(
    "text",
    [
        TEXT.replace("\n", "\r\n"),
        TEXT.replace("\n\t", "\n").replace("\t", ", "),
        TEXT.replace(";\n\t", "\n\t"),
        TEXT.replace(";\n\t", "; ").replace("];\n", "]; "),
        TEXT.replace("\t230", " ... the rest ]\n230"),
        TEXT.replace("0.9;", "0.9; % it's ] a remark"),
        TEXT.replace("mpc.gen = [\n", "mpc.gen = [\n%{\n1 2 3;\n%}\n%\t4 5;\n"),
        TEXT.replace("mpc", "grid") + "end\n",
        TEXT.replace("\t0.1\t", "\t1d-1\t").replace("\t85", "\t+8.5E+01"),
        TEXT.replace("function mpc", "function [baseMVA, bus, gen, branch, areas, gencost]").replace("mpc.", ""),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_other_ways_to_write_it_give_the_same_case(tmp_path, text, encoding):
    clean, other = load(tmp_path, TEXT), load(tmp_path, text, encoding)
    for table in ("buses", "branches", "generators", "cost_curves"):
        assert getattr(other, table).equals(getattr(clean, table))


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("\t85\t0", "\t85", "line 8: this row of mpc.bus has 12 values"),
        ("\t85", "\tPd", "line 8: 'Pd' in mpc.bus"),
        ("\t85", "\tNaN", "line 8: load_mw is NaN"),
        ("\t20\t30", "\t20\t31", "line 20: the case has no bus 31"),
        ("\t20\t2\t", "\t10\t2\t", "line 7: bus 10 appears twice"),
        ("\t2\t10\t7\t0", "\t3\t-1\t7\t0", "line 25: the cost of generator 2 is not convex"),
        ("\t2\t0\t0\t100\t3000", "\t3\t0\t0\t100\t3000\t200\t4000", "line 26: .* falls from 30 to 10"),
        ("\t2\t10\t7\t0\t0", "\t4\t1\t0\t10\t7", "line 25: this cost is of degree three"),
        ("\t2\t0\t0\t2\t1\t0\t0\t0;\n", "", "line 23: gencost has 2 rows for 3"),
        ("mpc.bus_name", "mpc = scale_load(2, mpc);\nmpc.bus_name", "line 28: .* is code"),
        ("= 100", "= 0", "line 4: baseMVA"),
    ],
)
def test_faults_name_the_file_and_line(tmp_path, old, new, said):
    with pytest.raises(rb.InputError, match=f"three.m, {said}"):
        load(tmp_path, TEXT.replace(old, new))


def test_a_file_cut_anywhere_is_refused_or_still_whole(tmp_path):
    for size in range(0, len(TEXT), 3):
        try:
            result = rb.solve(load(tmp_path, TEXT[:size]), contingencies="none")
        except rb.InputError as error:
            assert "three.m" in str(error)
        else:
            assert result.cost == pytest.approx(1507)
