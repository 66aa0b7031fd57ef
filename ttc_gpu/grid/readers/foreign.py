"""Formats that are not read, told by their content or else by their extension, and what to export instead."""

import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Literal, NamedTuple
from zipfile import BadZipFile, ZipFile

from ttc_gpu.errors import InputError
from ttc_gpu.text.decoding import decoded

Role = Literal["case", "dynamics"]
HEAD_BYTES, MOST_MEMBERS = 2**18, 50
TAKES = {
    "case": "a PSS/E .raw or .rawx file, a MATPOWER .m file, or an ANDES .json or .xlsx case",
    "dynamics": "a PSS/E .dyr file, or a machine CSV",
}
AS_PSSE = "export the case as a PSS/E .raw file, and its dynamic models as a .dyr file"
FROM_MAT = "turn that into a .m file with MATPOWER's savecase"
BY_MATPOWER = "or export it with PowSyBl as a MATPOWER .mat file, and " + FROM_MAT


class Format(NamedTuple):
    name: str
    suffixes: str
    mark: (
        str  # a pattern in the file's start, or in the names of an archive's members; empty if none is known
    )
    advice: str
    role: Role | None = None  # in which we do read it, given one of its suffixes


# Of several that fit alike, the first is taken.
FORMATS = (
    Format(
        "a PSS/E binary file (a saved case or a snapshot)",
        ".snp",
        r"\AFuP_pHySPCD%",
        f"In PSS/E, {AS_PSSE}",
    ),
    Format("a MATLAB .mat file", ".mat", r"\AMATLAB \d\.\d MAT-file", f"If it is a case, {FROM_MAT}"),
    Format("a binary saved case of PSS/E or PSLF", ".sav", "", f"In that program, {AS_PSSE}"),
    Format(
        "a PSLF dynamics file (dyd)",
        ".dyd",
        r'^[ \t]*[a-z]\w+[ \t]+\d+[ \t]+"[^"\n]*"[ \t]+[\d.]+[ \t]+"[^"\n]*"[^:\n]*:',
        "Convert it to a PSS/E .dyr file, as PowerWorld can, or put its machines in a machine CSV",
    ),
    Format(
        "a PSLF case (epc)",
        ".epc",
        r"^(solution parameters[ \t]*$|bus data[ \t]+\[)",
        "Save it as a PSS/E .raw file, from PSLF or PowerWorld",
    ),
    Format("a PowerWorld binary case", ".pwb", "", f"In PowerWorld, {AS_PSSE}"),
    Format(
        "a PowerWorld auxiliary file",
        ".aux",
        r"^[ \t]*(DATA[ \t]*\w*[ \t]*\(\s*\w+\s*,\s*\[|\w+[ \t]*\([\w\s,:]*\b(BusNum|Number)\b[^)]*\)\s*\{)",
        f"In PowerWorld, {AS_PSSE}",
    ),
    Format(
        "a PowerFactory file",
        ".pfd .dgs .dz",
        r'^\$\$(General|Elm\w+);|"ElmTerm"|<ElmTerm\b',
        f"In PowerFactory, {AS_PSSE}",
    ),
    Format(
        "a pandapower network",
        "",
        r'pandapowerNet|pandapower\.auxiliary|<sheet [^>]*name="ext_grid"',
        f"Export it with pandapower's to_mpc, and {FROM_MAT}",
    ),
    Format(
        "a CIM (CGMES) model",
        ".rdf .cim",
        r"xmlns:cim\s*=|_EQ(_\w+)?\.(xml|zip)$",
        f"Have the program that wrote it export a PSS/E .raw file, {BY_MATPOWER}",
    ),
    Format(
        "a PowSyBl network (IIDM)",
        ".xiidm .iidm .jiidm .biidm",
        r"xmlns:iidm\s*=",
        f"Export it as a MATPOWER .mat file, and {FROM_MAT}",
    ),
    Format(
        "a UCTE-DEF case",
        ".uct .ucte",
        r"^##(C \d{4}\.\d\d\.\d\d|N[ \t]*\n##Z)",
        f"Have the program that wrote it export a PSS/E .raw file, {BY_MATPOWER}",
    ),
    Format(
        "a PowerModels network",
        "",
        r'\A\s*\{[\s\S]*("per_unit"\s*:\s*(true|false)|"(bus|branch|gen)"\s*:\s*\{\s*"\d+"\s*:\s*\{)',
        "Write it as a .m file with PowerModels' export_matpower",
    ),
    Format(
        "an IEEE Common Data Format (CDF) case",
        ".cdf .cf",
        r"^[ \t]*BUS DATA FOLLOWS",
        "Convert it to a .m file with MATPOWER's cdf2mpc",
    ),
    Format(
        "a PyPSA network",
        ".nc",
        r"pypsa_version",
        "Write its buses, branches and generators as a MATPOWER .m file",
    ),
    Format(
        "a PYPOWER case, which is code and is never run",
        "",
        r"""^\s*ppc\[["']bus["']\]\s*=""",
        f"Save it as a .mat file with PYPOWER's savecase, and {FROM_MAT}",
    ),
    Format(
        "a PSAT case",
        "",
        r"^[ \t]*Bus\.con\s*=\s*\[",
        "Write its buses, branches and generators as a MATPOWER .m file",
    ),
    Format(
        "an OpenDSS circuit",
        ".dss",
        r"^[ \t]*new[ \t]+(object=)?circuit\.",
        "Write its positive-sequence network as a PSS/E .raw or a MATPOWER .m file",
    ),
    Format("a PSCAD project", ".pscx .pswx", "", "Use the power-flow case that it was built from"),
    Format("a PSS/E rawx case", ".rawx", r'\A\s*\{[\s\S]*"caseid"\s*:', "", "case"),
    Format("a MATPOWER case", ".m", r"^[ \t]*mpc\.bus\s*=\s*\[", "", "case"),
    Format("an ANDES case", ".json", r'\A\s*\{[\s\S]*"Bus"\s*:\s*\[', "", "case"),
    Format(
        "a PSS/E raw case",
        ".raw",
        r"^[ \t]*0[ \t]*/[ \t]*END OF BUS DATA|\A(@!.*\n)*[ \t]*0[ \t]*,[ \t]*[\d.]+[ \t]*,[ \t]*[23]\d\b",
        "",
        "case",
    ),
    Format(
        "a PSS/E dyr file",
        ".dyr",
        r"""^[ \t]*\d+[ \t,]+['"](GEN(ROU|ROE|SAL|SAE|CLS|TP\w+)|USRMDL|REGC\w+) *['"]""",
        "",
        "dynamics",
    ),
    Format("a compressed archive", ".zip .gz .bz2 .xz .7z .rar .tar .tgz", "", "Unpack it"),
)


@contextmanager
def naming_foreign(path: Path, role: Role) -> Iterator[None]:
    """Around the reading of a file: if it is refused for being of another format, say which."""
    try:
        yield
    except InputError as error:
        found = _format_of(path)
        if found is None or (found.role == role and path.suffix.lower() in found.suffixes.split()):
            raise
        if found.role is None:
            cause = f"which is not read. {found.advice}. `{role}` takes {TAKES[role]}"
        elif found.role == role:
            cause = f"so its name must end in {found.suffixes}"
        else:
            cause = f"so give it as `{found.role}`; `{role}` takes {TAKES[role]}"
        raise InputError(f"this is {found.name}, {cause}") from error


def _format_of(path: Path) -> Format | None:
    head, flags = _head(path), re.IGNORECASE | re.MULTILINE
    by_content = [each for each in FORMATS if each.mark and re.search(each.mark, head, flags)]
    by_name = [each for each in FORMATS if path.suffix.lower() in each.suffixes.split()]
    by_both = [each for each in by_content if each in by_name]
    return next(iter(by_both + by_content + by_name), None)


def _head(path: Path) -> str:
    """Of an archive, its members' names, and a workbook's list of sheets."""
    with suppress(BadZipFile, OSError, RuntimeError, EOFError, zlib.error), ZipFile(path) as archive:
        names = archive.namelist()
        if "xl/workbook.xml" not in names:
            return "\n".join(names[:MOST_MEMBERS])
        with archive.open("xl/workbook.xml") as sheets:
            return decoded(sheets.read(HEAD_BYTES))
    with suppress(OSError), path.open("rb") as file:
        head = file.read(HEAD_BYTES)
        # A binary file's zero bytes would pass for UTF-16.
        return head.decode("latin-1") if head.startswith((b"FuP_", b"MATLAB", b"\x80")) else decoded(head)
    return ""
