"""Which bus each generator holds, and at what voltage."""

from collections.abc import Container

from ttc_gpu.grid.draft import PQ, Draft, Generator, listed


def regulates(draft: Draft, generator: Generator) -> bool:
    return draft.buses[generator.bus].kind != PQ if generator.regulates is None else generator.regulates


def held_buses(draft: Draft) -> set[str]:
    """Those with a device that regulates, and those that it holds."""
    on = [each for each in draft.generators if each.in_service and regulates(draft, each)]
    return {bus for each in on for bus in (each.bus, each.regulated_bus or each.bus)}


def regulated(
    draft: Draft, generators: list[Generator], live: Container[str], slack: str, notices: list[str]
) -> list[tuple[str, float]]:
    """A plant follows its first generator, and a bus its first plant. The slack holds its own bus."""
    plants: dict[str, Generator] = {}
    for generator in sorted(generators, key=lambda each: (not regulates(draft, each), each.bus != slack)):
        plants.setdefault(generator.bus, generator)
    held: dict[str, str] = {}
    v_set: dict[str, float] = {}
    moved_home = []
    for bus, first in plants.items():
        wanted = first.regulated_bus or bus
        usable = wanted == bus or (wanted in live and slack not in (bus, wanted))
        held[bus] = wanted if usable else bus
        if regulates(draft, first):
            v_set.setdefault(held[bus], first.v_set if usable else draft.buses[bus].vm or first.v_set)
            moved_home += [bus] * (not usable)
    if moved_home:
        notices.append(
            "A remote bus cannot be held from or at the slack, or when it is out of service, so the stored "
            f"voltage holds at bus {listed(moved_home)}"
        )
    differing = [
        held[g.bus]
        for g in generators
        if regulates(draft, g) and g.bus not in moved_home and v_set[held[g.bus]] != g.v_set
    ]
    if differing:
        notices.append(
            f"The first generator's voltage set point holds at bus {listed(list(dict.fromkeys(differing)))}"
        )
    # A plant that regulates nothing may have any set point, or none.
    unused = {bus: first.v_set if first.v_set > 0 else 1.0 for bus, first in plants.items()}
    return [(held[g.bus], v_set.get(held[g.bus], unused[g.bus])) for g in generators]
