"""Which version a raw file is. Before 30 there is no field for it, and some writers give a wrong one."""

import re
from typing import NamedTuple

from ttc_gpu.errors import InputError
from ttc_gpu.grid.readers.fields import Record
from ttc_gpu.grid.readers.raw_layout import VERSIONS
from ttc_gpu.text import number

# Versions that share their bus, branch and transformer records
V23, V26, V30, V33 = range(23, 24), range(24, 28), range(28, 31), range(31, 34)
_TAKEN_AS = {V23: 23, V26: 26, V30: 30, V33: 33}
_IN_COMMENT = re.compile(r"(?:PSS\S{0,4}E[- ]*|RAW ?)([23]\d)\b", re.IGNORECASE)


class Line(NamedTuple):
    number: int
    fields: list[str]
    text: str


def is_text(field: str) -> bool:
    return number(field) != number(field)


def _is_old_bus(line: Line) -> bool:
    return bool(re.match(r"\s*\d+(\s*,\s*|\s+)-?[1-4][,\s]", line.text)) and not any(
        field and is_text(field) for field in line.fields[:9]
    )


def is_bus(line: Line) -> bool:
    fields = line.fields
    if len(fields) < 4 or not fields[0].isdecimal() or not fields[0].strip("0"):
        return False
    return _is_old_bus(line) or (not is_text(fields[2] or "0") and fields[3] in ("1", "2", "-2", "3", "4"))


def find_version(header: Record, comment: str, body: list[Line], notices: list[str]) -> int:
    named = _IN_COMMENT.search(comment)
    stated = int(header.number("REV", 0))
    if stated and stated not in VERSIONS:
        raise InputError(f"{header.where}: raw version {stated} cannot be read; save it as version 23 to 36")
    stated = stated or (int(named[1]) if named and int(named[1]) in VERSIONS else 0)
    if stated >= 34 and (header.number("REV", 0) or (body and not is_bus(body[0]))):
        return stated
    fitting = _fitting(body)
    if any(stated in versions for versions in fitting) or (stated and not fitting):
        return stated
    if len(fitting) != 1:
        raise InputError(
            f"{header.where}: the records do not show which raw version this is; "
            "give it as the third field, as in 0, 100.0, 33"
        )
    said = f"says that it is version {stated}" if stated else "gives no version"
    notices.append(f"The file {said}, and is read as version {_TAKEN_AS[fitting[0]]}, which its records fit")
    return _TAKEN_AS[fitting[0]]


def _fitting(body: list[Line]) -> list[range]:
    sections: list[list[Line]] = [[]]
    for line in body:
        if line.fields[0] in ("0", "Q"):
            sections.append([])
        else:
            sections[-1].append(line)
    buses, _, third, fourth, fifth = (*sections, [], [], [], [])[:5]
    if not buses or not buses[0].fields[0].isdecimal():
        return []
    named_by_number = all(bus.fields[:1] == bus.fields[1:2] and "'" not in bus.text for bus in buses)
    if all(map(_is_old_bus, buses)) and not named_by_number:
        return [V23]
    if all(len(line.fields) <= 5 for line in third):  # fixed shunts, and not generators
        named = any(field and is_text(field) for line in fifth for field in line.fields[6:7])
        return [] if named else [V33]
    if all(len(line.fields) < 8 for line in third):
        return []
    if fifth:  # a transformer has its codes CW and CZ where adjustment data has limits
        codes = fifth[0].fields[4:6]
        return [V30 if all(code in ("", "1", "2", "3") for code in codes) else V26]
    # The 14th field of a branch is its status, or with a ratio and an angle before it, a conductance.
    if any(line.fields[13:14] == ["1"] for line in fourth) or all(len(line.fields) <= 9 for line in fourth):
        return [V30]
    return [V26] if any(line.fields[15:16] == ["1"] for line in fourth) else [V26, V30]
