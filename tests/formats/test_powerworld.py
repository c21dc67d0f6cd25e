"""Each field of an auxiliary file either changes the case, or is named."""

import pytest

import rbscopf as rb
from rbscopf.case.case import notes
from rbscopf.formats.powerworld import READ

pytest.importorskip("powerio")
BLOCKS = {
    "Bus": ("BusNum", ["1", "2"]),
    "Load": ("BusNum", ["2"]),
    "Shunt": ("BusNum", ["2"]),
    "Gen": ("BusNum", ["1"]),
    "Branch": ("BusNum, BusNum:1", ["1 2"]),
}
KEYS = (
    "BusNum Number BusNum:1 BusNumFrom BusNumTo BusName Name GenCostModel GenFuelCost GenFixedCost GenIOB GenIOC GenIOD"
)


def loaded(folder, kind="", field="", value="", more=""):
    text = ""
    for name, (fields, rows) in BLOCKS.items():
        own = name == kind
        if name in ("Load", "Shunt") and "Status" in field:
            fields, rows = f"{fields}, {name}MW", [f"{row} 5" for row in rows]
        text += f"DATA ({name}, [{fields}{f', {field}' if own else ''}])\n{{\n"
        text += "".join(f"{row} {value if own else ''}\n" for row in rows) + "}\n"
    (folder / "case.aux").write_text(text + more)
    return rb.load(folder / "case.aux")


@pytest.mark.slow
@pytest.mark.parametrize("kind", BLOCKS)
def test_a_field_that_is_said_to_be_read_changes_the_case(kind, tmp_path):
    idle = []
    for field in READ[kind.lower()].split():
        words = {"Status": ('"Open"', '"Closed"'), "Slack": ('"YES"', '"NO"'), "BusCat": ('"Slack"', '"PQ"')}
        values = next(
            (own for key, own in words.items() if field.endswith(key)), (-2, -3) if "min" in field.lower() else (2, 3)
        )
        if field not in KEYS.split():
            one, other = (loaded(tmp_path, kind, field, value) for value in values)
            if all(getattr(one, name).equals(getattr(other, name)) for name in ("buses", "branches", "generators")):
                idle.append(field)
    assert idle == []


def test_other_fields_and_objects_are_named_when_they_are_in_use(tmp_path):
    assert len(notes(loaded(tmp_path, "Branch", "XFMVABase, LineG, LineLength", "100 0.000 12"))) == 1
    more = "DCTransmissionLine (BusNum, BusNum:1)\n{\n1 2\n}\nArea (Number)\n{\n1\n}\n"
    said = notes(loaded(tmp_path, "Branch", "XFMVABase, LineG", "250 0.01", more))[-1]
    assert said == "Left out: XFMVABase, LineG of the Branch records; the records DCTransmissionLine."
