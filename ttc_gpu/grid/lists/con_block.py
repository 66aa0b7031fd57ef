"""The actions of one CONTINGENCY block, in a con file or under a mon file's flowgate."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from ttc_gpu.errors import InputError
from ttc_gpu.grid.equipment import LOAD, NOTHING_PU, SHUNT, SWITCHED_SHUNT, Part
from ttc_gpu.grid.lists.adjustments import Adjustments, Change, Dispatch, Quantity
from ttc_gpu.grid.lists.branch_names import Located
from ttc_gpu.grid.lists.dispatch_block import producing, read_dispatch
from ttc_gpu.grid.lists.keywords import BRANCH, CIRCUIT, CLOSES, DC_LINE, LOWERS, MACHINE, OPENS, VERBS
from ttc_gpu.grid.lists.statements import NoEffect, Statement, block, in_service
from ttc_gpu.grid.lists.sub_file import Subsystems
from ttc_gpu.validation import require

Entry = dict[str, Any]  # keys of `fault.each`, and perhaps these two:
ADJUSTMENTS, SET_ASIDE = "adjustments", "set_aside"
PARTS = {"LOADS": LOAD, "SHUNTS": SHUNT, "SWSHUNTS": SWITCHED_SHUNT}
QUANTITIES = ("LOADS", "LOADP", "LOADQ", "GENERATION", "GENS", "SHUNTS")


def read_block(subsystems: Subsystems, opening: Statement, lines: Iterator[Statement]) -> Entry:
    """Empty if it changes nothing."""
    actions = _Actions(subsystems)
    for words in block(lines, opening):
        with words.refusing():
            require(not words.sees("CONTINGENCY"), f"the contingency of line {opening.line} has no END")
        dispatch = read_dispatch(subsystems, words, lines) if words.takes_last("DISPATCH") else None
        with words.noting("this line changes nothing"):
            actions.read(words, dispatch)
            words.ends()
    return actions.entry()


class _Actions:
    def __init__(self, subsystems: Subsystems) -> None:
        self.grid = subsystems.grid
        self.keys, self.unmodelled = defaultdict[str, list[str]](list), list[str]()
        self.branches: dict[int, Located] = {}  # those that are not as in the case
        self.parts: dict[tuple[int, int], bool] = {}  # whether in service, by bus and place there
        self.shunts = defaultdict[int, complex](complex)  # added to the fixed ones
        self.switched_shunts = defaultdict[int, complex](complex)
        self.changes, self.dispatch = list[Change](), list[Dispatch]()
        self.only_losses = True  # the keys say all that `changes` do

    def entry(self) -> Entry:
        if self.unmodelled:
            return {SET_ASIDE: "; ".join(self.unmodelled)}
        trip = [each.name for each in self.branches.values() if each.in_service]
        entry: Entry = {key: names for key, names in {"trip": trip, **self.keys}.items() if names}
        shunts = {
            bus: self.shunts[bus] + self.switched_shunts[bus] for bus in {*self.shunts, *self.switched_shunts}
        }
        adjustments = Adjustments(
            tuple(sorted(branch for branch, each in self.branches.items() if not each.in_service)),
            tuple((bus, y) for bus, y in sorted(shunts.items()) if abs(y) > NOTHING_PU),
            () if self.only_losses else tuple(self.changes),
            tuple(self.dispatch),
        )
        return entry | {ADJUSTMENTS: adjustments} if adjustments.acts or (entry and self.dispatch) else entry

    def read(self, words: Statement, dispatch: Dispatch | None) -> None:
        verb, before = words.needs(*VERBS), len(self.changes)
        if verb == "BLOCK":
            self._block(words)
        elif verb == "MOVE":
            self._move(words)
        elif verb in (*OPENS, *CLOSES):
            self._switch(words, verb in CLOSES)
        else:
            self._adjust(words, verb)
        if dispatch and len(self.changes) > before:
            self.changes[before:] = [replace(each, dispatch=dispatch) for each in self.changes[before:]]
            self.only_losses = False
        elif dispatch:  # of whatever a branch, a bus or a DC line takes along
            self.dispatch.append(dispatch)

    def _block(self, words: Statement) -> None:
        words.takes(*DC_LINE)
        name, grid = words.word("a DC line"), self.grid
        running = any(
            kind.removesuffix(" (multi-terminal)") == f"DC line {name}" for kind in grid.generators.kinds
        )
        if name in grid.equipment.dc_lines and not running:
            raise NoEffect(f"DC line {name} is not in service")
        self.keys["block_dc"].append(name)

    def _switch(self, words: Statement, closes: bool) -> None:
        grid = self.grid
        if words.takes("THREEWINDING"):
            return self._switch_branches(words, [words.winding(grid)], closes)
        if words.takes(*BRANCH):
            return self._switch_branches(words, words.branches(grid), closes)
        if not closes and words.takes("BUS"):
            return self.keys["trip_buses"].append(grid.buses.ids[words.bus(grid)])
        kind = words.needs(*MACHINE, *PARTS)
        name = "" if words.sees("FROM", "AT", "TO") else words.word("an ID")
        words.needs("FROM", "AT", "TO")
        words.takes("BUS")
        bus = words.bus(grid)
        name = words.word("an ID") if not name and words.takes(*CIRCUIT) else name
        if kind in MACHINE:
            return self._switch_units(words, bus, name, closes)
        if kind == "SWSHUNTS" and words.takes("BLOCK"):
            words.figure("a block")
            words.takes("STEP") and words.figure("a step")
            return self.unmodelled.append(f"line {words.line} switches one block of a switched shunt")
        return self._switch_parts(words, PARTS[kind], bus, name, closes)

    def _switch_branches(self, words: Statement, found: list[Located], closes: bool) -> None:
        moving = [each for each in found if (each.in_service != (each.branch in self.branches)) != closes]
        if not moving and closes:
            raise NoEffect(f"branch {found[0].name} is in service already")
        if not moving:
            in_service(found)  # to open it twice is no matter
        for each in moving:
            if each.branch is None:
                self.unmodelled.append(
                    f"line {words.line} closes {each.name}, which lacks a live bus or an impedance"
                )
            elif self.branches.pop(each.branch, None) is None:
                self.branches[each.branch] = each

    def _switch_units(self, words: Statement, bus: int, unit: str, closes: bool) -> None:
        grid, label = self.grid, self.grid.buses.ids[bus]
        name = f"{label}:{unit}" if unit else label
        idle = any(at == label and unit.upper() in ("", own.upper()) for at, own in grid.equipment.idle_units)
        if idle and closes:
            return self.unmodelled.append(
                f"line {words.line} adds unit {name}, which has no state to start from"
            )
        try:
            units = grid.units_at(name)
        except InputError:
            if idle:
                raise NoEffect(f"unit {name} is out of service") from None
            raise
        if closes:
            raise NoEffect(f"unit {name} is in service already")
        self.keys["trip_generators"].append(name)
        return self.changes.append(Change(Quantity.GENERATION, bus, -1.0, units=tuple(units)))

    def _switch_parts(self, words: Statement, kind: str, bus: int, name: str, closes: bool) -> None:
        grid, label = self.grid, self.grid.buses.ids[bus]
        own = {n: part for n, part in enumerate(grid.equipment.parts.get(label, ())) if part.kind == kind}
        named = {n: part for n, part in own.items() if name.upper() in ("", part.id.upper())}
        choices = f"; choose from {', '.join(part.id for part in own.values())}" if own else ""
        require(named or not name, f"no {kind} {name} at bus {label}{choices}")
        moving = {n: part for n, part in named.items() if self.parts.get((bus, n), part.in_service) != closes}
        compensators = [
            f"{label}:{grid.generators.units[unit]}"
            for unit in (grid.generators.bus == bus).nonzero()[0]
            if kind == SWITCHED_SHUNT and not closes and grid.generators.kinds[unit].startswith("STATCOM SVC")
        ]
        if any(part.size != part.size for part in moving.values()):
            return self.unmodelled.append(
                f"line {words.line} adds a {kind} whose size the case does not give"
            )
        if not (moving and (compensators or any(part.size for part in moving.values()))):
            state = "to add" if closes else "in service"
            raise NoEffect(f"bus {label} has no {' '.join([kind, name]).strip()} {state}, or one of size 0")
        self.parts |= {(bus, n): closes for n in moving}
        self.keys["trip_generators"] += compensators
        sign = 1.0 if closes else -1.0
        if kind != LOAD:
            shunts = self.shunts if kind == SHUNT else self.switched_shunts
            shunts[bus] += sign * sum(part.size for part in moving.values())
        elif (
            closes
            or any(self.parts.get((bus, n), part.in_service) for n, part in own.items())
            or (name and any(each.to_bus == bus for each in self.changes))  # what was moved there stays
        ):
            self._change(*(Change(Quantity.LOAD, bus, sign, part=part) for part in moving.values()))
        else:
            self.keys["trip_loads"] += [label] * bool(grid.buses.load_p[bus] or grid.buses.load_q[bus])
            self.changes.append(Change(Quantity.LOAD, bus, -1.0))
        return None

    def _adjust(self, words: Statement, verb: str) -> None:
        """BUS i, what, and TO or BY an amount."""
        words.needs("BUS")
        bus, what = words.bus(self.grid), _quantity(words)
        words.needs("TO" if verb == "SET" else "BY")
        value, unit = words.amount("MW", "MVAR")
        share, amount = self._share_and_amount(-value if verb in LOWERS else value, unit)
        self._add(what, unit, bus, share - (verb == "SET"), amount)
        of_mw = what in (Quantity.LOAD, Quantity.ACTIVE_LOAD) and unit != "MVAR" and verb != "SET"
        if of_mw and (share < -1 or -amount > max(self.grid.buses.load_p[bus], 0) + NOTHING_PU):
            words.note(f"bus {self.grid.buses.ids[bus]} has less load than that in the case, and stops at 0")

    def _move(self, words: Statement) -> None:
        """An amount, what, FROM BUS i TO BUS j."""
        (value, unit), what, buses = words.amount("MW", "MVAR"), _quantity(words), []
        require(value >= 0 and (unit != "PERCENT" or value <= 100), f"{value:g} {unit} cannot be moved")
        for keyword in ("FROM", "TO"):
            words.needs(keyword)
            words.takes("BUS")
            buses.append(words.label(self.grid))
        start, end = buses
        if start in self.grid.equipment.idle_buses:
            raise NoEffect(f"bus {start} is out of service, or isolated")
        if end in self.grid.equipment.idle_buses:
            return self.unmodelled.append(f"line {words.line} moves to bus {end}, which is not in service")
        share, amount = self._share_and_amount(-value, unit)
        return self._add(what, unit, self.grid.bus(start), share, amount, self.grid.bus(end))

    def _share_and_amount(self, value: float, unit: str) -> tuple[float, float]:
        return (value / 100, 0.0) if unit == "PERCENT" else (0.0, value / self.grid.base_mva)

    def _add(
        self,
        what: Quantity | None,
        unit: str,
        bus: int,
        share: float,
        amount: float,
        to_bus: int | None = None,
    ) -> None:
        """`what` is None for the bus's fixed shunts."""
        grid, label = self.grid, self.grid.buses.ids[bus]
        if not (share or amount) or bus == to_bus:
            raise NoEffect("its amount is none")
        if what is None:
            return self._add_shunt(unit, bus, share, amount, to_bus)
        what = Quantity.REACTIVE_LOAD if what is Quantity.LOAD and unit == "MVAR" else what
        wanted = "MVAR" if what is Quantity.REACTIVE_LOAD else "MW"
        require(unit in (wanted, "PERCENT"), f"give this amount in {wanted} or PERCENT")
        if what is Quantity.GENERATION:
            if bus not in grid.generators.bus[producing(grid)]:
                raise NoEffect(f"bus {label} has no unit in service")
        elif not (
            grid.buses.load_p[bus] or grid.buses.load_q[bus] or (amount and to_bus is None)
        ) and not any(bus in (each.bus, each.to_bus) for each in self.changes):
            raise NoEffect(f"bus {label} has no load in service")
        return self._change(Change(what, bus, share, amount, to_bus))

    def _add_shunt(self, unit: str, bus: int, share: float, amount: float, to_bus: int | None) -> None:
        label = self.grid.buses.ids[bus]
        parts: list[Part] = self.grid.equipment.parts.get(label, [])
        now = self.shunts[bus] + sum(part.size for part in parts if part.kind == SHUNT and part.in_service)
        by_unit = {"MW": share * now.real + amount, "MVAR": 1j * (share * now.imag + amount)}
        if abs(added := by_unit.get(unit, share * now)) < NOTHING_PU:
            raise NoEffect(f"the fixed shunt at bus {label} stays as it is")
        self.shunts[bus] += added
        if to_bus is not None:
            self.shunts[to_bus] -= added

    def _change(self, *changes: Change) -> None:
        """A bus that gains load after losing it all is not left without."""
        touched = {self.grid.buses.ids[c.bus if c.to_bus is None else c.to_bus] for c in changes}
        self.keys["trip_loads"] = [label for label in self.keys["trip_loads"] if label not in touched]
        self.changes += changes
        self.only_losses = False


def _quantity(words: Statement) -> Quantity | None:
    """None for a shunt."""
    if part := words.takes("ACTIVE", "REACTIVE"):
        words.needs("LOADS")
        return Quantity[f"{part}_LOAD"]
    meanings = Quantity.LOAD, Quantity.ACTIVE_LOAD, Quantity.REACTIVE_LOAD, *[Quantity.GENERATION] * 2, None
    return meanings[QUANTITIES.index(words.needs(*QUANTITIES))]
