"""The lines of a con, mon or sub file as words. What is not understood is refused with its line number."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import dropwhile
from pathlib import Path

from ttc_gpu.errors import InputError
from ttc_gpu.grid import Grid
from ttc_gpu.grid.draft import listed
from ttc_gpu.grid.lists.branch_names import Located, located
from ttc_gpu.grid.lists.comments import Comments, Word
from ttc_gpu.grid.lists.keywords import CIRCUIT, MODES
from ttc_gpu.text import naming, number, read_text

MOST_LINES_NAMED = 20
_WITH_UNIT = re.compile(r"([-+.\d]+)(%|MW|MVAR|PERCENT)", re.IGNORECASE)


class NoEffect(Exception):
    """The statement is sound, but what it names is out of service, or it picks nothing."""


class Statement:
    def __init__(self, line: int, words: list[Word], tell: Callable[[str], None]) -> None:
        self.line, self._words, self._at, self._tell = line, words, 0, tell

    def __bool__(self) -> bool:
        """Whether words are left."""
        return self._at < len(self._words)

    @contextmanager
    def refusing(self) -> Iterator[None]:
        with naming(f"line {self.line}"):
            try:
                yield
            except InputError as error:
                if self._words[0].text.upper() != "REM":
                    raise
                raise InputError(f"{error} (REM is read as REMOVE here; start a remark with COM)") from error

    @contextmanager
    def noting(self, outcome: str) -> Iterator[None]:
        """As `refusing`. A statement with no effect gets a notice, which ends in `outcome`."""
        with self.refusing():
            try:
                yield
            except NoEffect as cause:
                self.note(f"{cause}, so {outcome}")

    def note(self, text: str) -> None:
        self._tell(f"line {self.line}: {text}")

    def takes_last(self, keyword: str) -> bool:
        """Spelt out, as a name may stand there too."""
        found = bool(self) and not self._words[-1].quoted and self._words[-1].text.upper() == keyword
        self._words = self._words[:-1] if found else self._words
        return found

    def sees(self, *keywords: str, ahead: int = 0) -> str:
        """The first keyword that the next word spells or abbreviates, in any case. Else empty."""
        return self._words[self._at + ahead].spells(*keywords) if self.left() > ahead else ""

    def left(self) -> int:
        return len(self._words) - self._at

    def takes(self, *keywords: str) -> str:
        keyword = self.sees(*keywords)
        self._at += bool(keyword)
        return keyword

    def needs(self, *keywords: str) -> str:
        return self.takes(*keywords) or self.refuse(f"expected {' or '.join(keywords)}")

    def refuse(self, cause: str = "") -> str:
        at = f"at {self._words[self._at].text!r}" if self else "at its end"
        refusal = f"{' '.join(word.text for word in self._words)!r} is not understood {at}"
        raise InputError(f"{refusal}: {cause}" if cause else refusal)

    def word(self, what: str) -> str:
        if not self:
            self.refuse(f"expected {what}")
        self._at += 1
        return self._words[self._at - 1].text

    def sees_figure(self, ahead: int = 0) -> bool:
        return self.left() > ahead and (value := number(self._words[self._at + ahead].text)) == value

    def figure(self, what: str) -> float:
        return number(self.word(what) if self.sees_figure() else self.refuse(f"expected {what}"))

    def amount(self, *units: str) -> tuple[float, str]:
        """A figure and its unit, which may touch it. PERCENT may be written %."""
        if self and (glued := _WITH_UNIT.fullmatch(self._words[self._at].text)):
            self._words[self._at : self._at + 1] = [Word(part, False) for part in glued.groups()]
        value, unit = self.figure("an amount"), self.takes("%") or self.needs(*units, "PERCENT")
        return value, "PERCENT" if unit == "%" else unit

    def ends(self) -> None:
        if self:
            self.refuse()

    def label(self, grid: Grid) -> str:
        """The ID of a bus, which may be idle. It goes by number, or by name with or without its kV."""
        text, buses, idle = self.word("a bus"), grid.buses, grid.equipment.idle_buses
        name, _, kv = text.rpartition(" ")
        if name:
            known = dict(zip(buses.ids, zip(buses.names, buses.kv, strict=True), strict=True)) | idle
            named = [
                label
                for label, (own, own_kv) in known.items()
                if own.upper() == name.strip().upper() and abs(own_kv - number(kv)) < 0.051
            ]
            if len(named) == 1:
                return named[0]
        text = text.lstrip("-0") or text if text.lstrip("-").isdecimal() else text
        try:
            return text if text in idle else buses.ids[grid.bus(text)]
        except InputError:
            if len(named := [label for label, (own, _) in idle.items() if own == text]) != 1:
                raise
            return named[0]

    def bus(self, grid: Grid) -> int:
        if (label := self.label(grid)) in grid.equipment.idle_buses:
            raise NoEffect(f"bus {label} is out of service, or isolated")
        return grid.bus(label)

    def branches(self, grid: Grid) -> list[Located]:
        """A branch, a line's sections or a transformer's three windings, that at the first bus first."""
        return located(grid, *self._ends(grid))

    def winding(self, grid: Grid) -> Located:
        """AT BUS i TO BUS j TO BUS k: the winding at bus i."""
        if not self.takes("AT"):
            self.refuse("expected AT BUS for one winding; BRANCH FROM BUS names all three")
        buses, circuit = self._ends(grid)
        if len(buses) < 3:
            self.refuse("a three-winding transformer is named by three buses")
        return located(grid, buses, circuit)[0]

    def _ends(self, grid: Grid) -> tuple[list[str], str]:
        """[FROM] [BUS] i [TO] [BUS] j [[TO] [BUS] k] [[CIRCUIT] c]. A bare k needs its circuit."""
        opening = self.takes("FROM", "AT")
        buses: list[str] = []
        while len(buses) < 2 or (len(buses) < 3 and self._sees_third_bus()):
            self.takes("TO")
            self.takes("BUS")
            buses.append(self.label(grid))
        if opening == "AT" and len(buses) == 3:
            self.refuse("write THREEWINDING AT BUS for one winding, or BRANCH FROM BUS for all three")
        return buses, self.word("a circuit") if self.takes(*CIRCUIT) or self else "1"

    def _sees_third_bus(self) -> bool:
        before_circuit = self.left() == 2 or self.sees(*CIRCUIT, ahead=1)
        return bool(self.sees("TO", "BUS") or (self.sees_figure() and before_circuit))


def in_service(found: list[Located]) -> list[Located]:
    if not (live := [each for each in found if each.in_service]):
        raise NoEffect(f"branch {found[0].name} is out of service")
    return live


def statements(path: Path, grid: Grid, notices: list[str]) -> Iterator[Statement]:
    text = read_text(path)
    if "\0" in text:
        raise InputError("it is not a text file")
    comments = Comments(text, {*grid.buses.ids, *(name.upper() for name in grid.buses.names if name)})
    if comments.doubtful:
        lines = listed([*map(str, sorted(comments.doubtful))], MOST_LINES_NAMED)
        notices.append(f"{path.name}: what looks like a statement is taken as a comment, on line {lines}")
    for line, words in enumerate(comments.lines, 1):
        if live := list(dropwhile(lambda word: not word.quoted and word.text.upper() in MODES, words)):
            yield Statement(line, live, lambda text: notices.append(f"{path.name}, {text}"))


def block(lines: Iterator[Statement], opening: Statement) -> Iterator[Statement]:
    """Up to the END that closes `opening`."""
    for statement in lines:
        if statement.takes("END"):
            with statement.refusing():
                return statement.ends()
        yield statement
    raise InputError(f"line {opening.line}: its block has no END")
