"""PSS/E dyr files: machines are reduced to the classical model, and every record is kept for ANDES."""

from collections import Counter
from collections.abc import Iterator

from ttc_gpu.errors import InputError
from ttc_gpu.grid.draft import TYPICAL_TD01_S, Draft, Generator, Machine
from ttc_gpu.grid.model import DetailedModels, DyrRecord
from ttc_gpu.grid.readers.fields import Record, split

_ROUND = "T'do T''do T'qo T''qo H D Xd Xq X'd"
_SALIENT = "T'do T''do T''qo H D Xd Xq X'd"
MACHINES = {
    "GENCLS": "H D",
    "GENTRA": "T'do H D Xd Xq X'd",
    **dict.fromkeys(("GENROU", "GENROE", "GENTPF", "GENTPJ", "GENTPJ1"), _ROUND),
    **dict.fromkeys(("GENSAL", "GENSAE"), _SALIENT),
}
SIMPLIFIED = (
    "Reduced to classical machines, which keep H, D, x'd and T'd0 and lose saliency, damper windings, "
    "saturation and stator resistance"
)
IGNORED = "Ignored in the swing"


def _records(text: str) -> Iterator[tuple[int, list[str]]]:
    first, fields = 0, list[str]()
    for number, line in enumerate(text.split("\n"), 1):
        if line.lstrip().startswith("@!"):
            continue
        more, ended = split(line)
        first, fields = first if fields else number, [*fields, *filter(None, more)]
        if ended and fields:
            yield first, fields
            fields = []
    if fields:
        raise InputError(f"line {first}: the last record has no closing /, so the file is truncated")


def read_dyr(text: str, draft: Draft) -> None:
    generators = {(each.bus, each.unit.upper()): each for each in draft.generators}
    for index, each in enumerate(draft.generators):
        each.key, each.machine = f"G{index}", None
    simplified, ignored, orphans, kept = Counter[str](), Counter[str](), Counter[str](), []
    for line, fields in _records(text):
        if len(fields) < 3:
            raise InputError(f"line {line}: expected a bus, a model's name and an ID")
        model, generator = fields[1].upper(), generators.get((fields[0], fields[2].upper()))
        if generator is None:
            (orphans if model in MACHINES else ignored)[model] += 1
        elif generator.in_service:
            if model in MACHINES:
                _add_machine(generator, model, Record(line, MACHINES[model], fields[3:]))
                simplified.update([model] * (model != "GENCLS" or generator.source_z.real != 0))
            else:
                ignored[model] += 1
            kept.append(DyrRecord(model, generator.key, generator.source_z, tuple(fields[3:])))
    if not any(each.machine for each in draft.generators):
        raise InputError(f"no record of {', '.join(MACHINES)} matches a generator's bus and ID")
    draft.note(simplified, SIMPLIFIED)
    draft.note(ignored, IGNORED)
    draft.note(orphans, "For generators that the case does not have")
    draft.detailed = DetailedModels(records=tuple(kept))


def _add_machine(generator: Generator, model: str, record: Record) -> None:
    name = f"line {record.line}: {model} at bus {generator.bus}, ID {generator.unit}"
    if generator.machine:
        raise InputError(f"{name}: this generator already has a machine")
    h, xd1 = record.number("H"), generator.source_z.imag if model == "GENCLS" else record.number("X'd")
    if h <= 0:
        raise InputError(f"{name}: the inertia H must be above 0; for an infinite bus give a very large one")
    generator.machine = Machine.on_own_base(
        generator.rating, h, xd1, record.number("D"), record.number("T'do", TYPICAL_TD01_S)
    )
