"""A file of another program is refused by that program's name, whatever it is called."""

import pickle
from io import BytesIO
from pathlib import Path
from zipfile import ZipFile

import pytest
from openpyxl import Workbook

from ttc_gpu import InputError
from ttc_gpu.dynamics.case import read_case

AREAS = Path(__file__).parents[1] / "data" / "areas"


def archive(member):
    with ZipFile(content := BytesIO(), "w") as file:
        file.writestr(member, "")
    return content.getvalue()


def workbook(*sheets):
    book, content = Workbook(), BytesIO()
    for name in sheets:
        book.create_sheet(name).append(["name"])
    book.save(content)
    return content.getvalue()


FILES = [
    ("PSLF dynamics.*dyr", 'models\ngenrou 1 "WEST G" 20.0 "1" : #9 mva=400 7 0.03 /\n0.7 0.05\n'),
    (
        "PSLF case.*raw",
        "title\nFive\n!\ncomments\n!\nsolution parameters\nsbase 100\n!\nbus data  [ 5]\nend\n",
    ),
    ("pandapower.*to_mpc", '{"_module":"pandapower.auxiliary","_class":"pandapowerNet","_object":{}}'),
    ("pandapower", workbook("bus", "ext_grid")),
    ("pandapower", pickle.dumps({"module": "pandapower.auxiliary"})),
    ("PowerWorld aux", '// a remark\nDATA (Bus, [BusNum,BusName])\n{\n1 "A"\n}\n'),
    ("PowerWorld aux", 'Bus (Number,Name,\n  NomkV)\n{\n1 "A" 230\n}\n'),
    ("PSS/E binary", b"FuP_pHySPCD%PTI_SFL_" + bytes(500)),
    ("MATLAB.*savecase", b"MATLAB 5.0 MAT-file" + bytes(500)),
    ("PowerFactory", "*\n$$General;ID(a:40);Descr(a:40);Val(a:40)\n  1;Version;5.0\n"),
    ("CIM", '<?xml version="1.0"?>\n<rdf:RDF xmlns:cim="urn:cim"/>'.encode("utf-16")),
    ("CIM", archive("grid_EQ_V2.xml")),
    ("PowSyBl", '<iidm:network xmlns:iidm="urn:iidm"/>'),
    ("UCTE", "##C 2007.05.01\n##N\n##ZBE\n"),
    ("PowerModels.*export_matpower", '{"bus": {"1": {"vm": 1}}, "baseMVA": 100, "per_unit": true}'),
    (
        "Common Data Format.*cdf2mpc",
        " 08/19/93 ARCHIVE  100.0  1962 W Five\nBUS DATA FOLLOWS   5 ITEMS\n-999\n",
    ),
    ("PYPOWER", 'def case():\n    ppc["bus"] = array([])\n'),
    ("PSAT", "Bus.con = [ 1 400 1 0 ];\n"),
    ("OpenDSS", "Clear\nNew Circuit.five basekv=230\n"),
]


def refusal(folder, name, content, role):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    with pytest.raises(InputError) as error:
        read_case(*[AREAS / "areas.raw"] * (role == "dynamics"), path)
    assert str(error.value).startswith(f"{path}: ")
    return error


@pytest.mark.parametrize(("words", "content"), FILES, ids=[words for words, _ in FILES])
def test_a_format_is_told_by_its_content(tmp_path, words, content):
    for role, suffixes in {"case": "raw rawx m json xlsx txt", "dynamics": "dyr csv xlsx txt"}.items():
        for suffix in suffixes.split():
            refusal(tmp_path, f"a.{suffix}", content, role).match(f"this is .*{words}.*`{role}` takes")


@pytest.mark.parametrize("role", ["case", "dynamics"])
@pytest.mark.parametrize(
    ("name", "words"),
    [("a.PWB", "PowerWorld"), ("a.sav", "PSS/E or PSLF"), ("a.snp", "PSS/E"), ("a.pfd", "PowerFactory")],
)
def test_a_binary_format_is_told_by_its_extension(tmp_path, name, words, role):
    refusal(tmp_path, name, bytes(range(256)), role).match(rf"{words}.*\.raw file")


@pytest.mark.parametrize(
    ("source", "name", "role", "words"),
    [
        ("areas.raw", "a.txt", "case", "raw case, so its name must end in .raw"),
        ("areas.raw", "a.raw", "dynamics", "give it as `case`"),
        ("two.dyr", "a.dat", "dynamics", "dyr file, so its name must end in .dyr"),
        ("two.dyr", "a.dyr", "case", "give it as `dynamics`"),
    ],
)
def test_our_own_formats_in_the_wrong_place(tmp_path, source, name, role, words):
    refusal(tmp_path, name, (AREAS / source).read_text(), role).match(words)


def test_a_title_does_not_make_a_file_foreign(tmp_path):
    text = (AREAS / "areas.raw").read_text().replace("Two machines", "BUS DATA FOLLOWS")
    (tmp_path / "a.raw").write_text(text)
    assert len(read_case(tmp_path / "a.raw").buses) == 5
    refusal(tmp_path, "a.raw", text.replace("0.01,0.1,", "0.01,x,"), "case").match("X is 'x'")
