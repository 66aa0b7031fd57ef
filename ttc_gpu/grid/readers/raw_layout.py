"""The sections of a raw file and the fields of their records, version by version."""

import re

from ttc_gpu.grid.readers.fields import Record

VERSIONS = range(23, 37)
Sections = dict[str, list[list[Record]]]  # each device is one record or several

HEADER = "IC SBASE REV XFRRAT NXFRAT BASFRQ"
IMPEDANCES = " ".join(f"R{pair} X{pair} SBASE{pair}" for pair in ("1-2", "2-3", "3-1")) + " VMSTAR ANSTAR"
LCC = "I N ANGMX ANGMN RC XC EBAS TR TAP TPMX TPMN TSTP"
VSC = "I TYPE MODE DCSET ACSET ALOSS BLOSS MINLOSS SMAX IMAX PWF MAXQ MINQ VSREG"
_RATES = " ".join(f"RATE{n}" for n in range(1, 13))
_OWNERS = "O1 F1 O2 F2 O3 F3 O4 F4"

# In file order: the first and the last version that has it, and how a comment names it
_SECTIONS = (
    ("bus", 23, 36, "BUS"),
    ("load", 24, 36, "LOAD(?! TYPE)"),
    ("fixed shunt", 31, 36, "FIXED"),
    ("voltage droop", 36, 36, "VOLTAGE DROOP"),
    ("generator", 23, 36, "GENERAT"),
    ("rating set", 36, 36, "SWITCHING DEVICE RATING"),
    ("branch", 23, 36, "(NON.?TRANSFORMER )?BRANCH"),
    ("switching device", 34, 36, "SYSTEM SWITCHING"),
    ("transformer adjustment", 23, 27, "TRANSFORMER ADJ"),
    ("transformer", 28, 36, "TRANSFORMER( BRANCH)? DATA"),
    ("area", 23, 36, "AREA"),
    ("two-terminal DC", 23, 36, "TWO.TERM"),
    ("VSC DC", 29, 36, "VSC|VOLTAGE SOURCE"),
    ("switched shunt", 23, 30, "SWITCHED SHUNT"),
    ("impedance correction", 23, 36, "(TRANSFORMER )?IMPEDANCE"),
    ("multi-terminal DC", 23, 36, "MULTI.TERM"),
    ("multi-section line", 23, 36, "MULTI.SECT"),
    ("zone", 23, 36, "ZONE"),
    ("inter-area transfer", 23, 36, "INTER.?AREA"),
    ("owner", 24, 36, "OWNER"),
    ("FACTS", 26, 36, "FACTS"),
    ("switched shunt", 31, 36, "SWITCHED SHUNT"),
    ("GNE", 32, 36, "GNE"),
    ("induction machine", 32, 36, "INDUCTION"),
)


def section_order(version: int) -> list[str]:
    return [name for name, first, last, _ in _SECTIONS if first <= version <= last]


def section_closed_by(line: str) -> str | None:
    found = (name for name, _, _, words in _SECTIONS if re.search(rf"END OF +({words})", line.upper()))
    return next(found, None)


def columns(version: int) -> dict[str, str]:
    def since(first: int, new: str, old: str = "") -> str:
        return new if version >= first else old

    rates = since(34, _RATES, "RATE1 RATE2 RATE3")
    blocks = " ".join(f"{since(35, f'S{n}')} N{n} B{n}" for n in range(1, 9))
    old_bus = since(24, "I NAME BASKV IDE GL BL AREA ZONE VM VA", "I IDE PL QL GL BL AREA VM VA NAME BASKV")
    return {
        "bus": since(31, "I NAME BASKV IDE AREA ZONE OWNER VM VA NVHI NVLO", old_bus),
        "load": "I ID STAT AREA ZONE PL QL IP IQ YP YQ OWNER SCALE INTRPT DGENP DGENQ DGENM",
        "fixed shunt": "I ID STAT GL BL",
        "voltage droop": "NAME STAT",
        "generator": f"I ID PG QG QT QB VS IREG {since(35, 'NREG')} MBASE ZR ZX RT XT GTAP STAT RMPCT PT PB "
        f"{since(35, 'BASLOD')} {_OWNERS} WMOD WPF",
        "rating set": "RSETNAM DESC RATE1 RATE2 RATE3",
        "branch": f"I J CKT R X B {since(34, 'NAME')} {rates} {since(28, '', 'RATIO ANGLE')} "
        f"GI BI GJ BJ STAT {since(36, 'BP')}",
        "switching device": f"I J CKT X {since(36, 'RSETNAM', _RATES)} STAT",
        "transformer adjustment": "I J CKT ICONT RMA RMI VMA VMI STEP TAB",
        "transformer": f"I J K CKT CW CZ CM MAG1 MAG2 NMETR NAME STAT {_OWNERS} VECGRP ZCOD",
        "winding": f"WINDV NOMV ANG {rates} COD CONT {since(35, 'NODE')} RMA RMI VMA VMI NTP TAB",
        "two-terminal DC": "NAME MDC RDC SETVL VSCHD VCMOD RCOMP",
        "converter": f"{LCC} IC {since(35, 'ND')} IF IT ID XCAP",
        "VSC DC": "NAME MDC RDC",
        "VSC converter": f"{VSC} {since(35, 'NREG')} RMPCT",
        "multi-terminal DC": "NAME NCONV NDCBS NDCLN MDC VCONV VCMOD VCONVN",
        "multi-section line": f"I J ID {since(31, 'MET')} " + " ".join(f"DUM{n}" for n in range(1, 10)),
        "FACTS": "NAME I J MODE PDES QDES VSET SHMX TRMX VTMN VTMX VSMX IMX LINX "
        + since(30, "RMPCT OWNER SET1 SET2 VSREF FCREG"),
        "switched shunt": f"I {since(35, 'ID')} MODSW {since(32, 'ADJM STAT')} VSWHI VSWLO SWREG "
        f"{since(35, 'NREG')} {since(30, 'RMPCT')} {since(28, 'RMIDNT')} BINIT {since(36, 'NAME')} {blocks}",
        "GNE": "NAME MODEL NTERM",
        "induction machine": f"I ID STAT SCODE DCODE AREA ZONE OWNER {since(36, 'NAME')} TCODE BCODE MBASE "
        "RATEKV PCODE PSET H A B D E RA XA XM R1 X1 R2 X2 X3",
    }
