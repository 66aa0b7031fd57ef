"""How a search is cut into batches, and where the classifier takes part.

It follows from the settings, the study's size and the engine's kind. No clock has a say, so a seed repeats.
"""

from dataclasses import dataclass, replace

from ttc_gpu.engine import Batches
from ttc_gpu.front.loop import Method
from ttc_gpu.search.polish import BATCH
from ttc_gpu.study.study import Study
from ttc_gpu.surrogate.settings import SurrogateSpec

SEARCH_GENERATIONS, POLISH_GENERATIONS = 100, 80  # fewer cost quality, and more cost time
MOST_POLISH_BATCH = 4000
WIDE_SEARCH_BATCH, WIDE_POLISH_BATCH = 2000, 4000
FEWEST_GUIDED = 20_000  # evaluations; in a shorter polish the classifier has no time to learn
DEVICE_COST, DEAR = 4, 100  # in buses of a classical run: of a bus with devices; of a run worth screening
ONE_IN, ONE_IN_IF_DEARER, DEARER = 4, 6, 400
COMPILED = ("cpu", "cuda")


@dataclass(frozen=True)
class Plan:
    method: Method
    polish: int  # evaluations
    polish_batch: int
    one_in: int  # of the polish's offspring is evaluated
    stands_aside: str  # where and why the classifier does; else empty


def plan_search(
    study: Study, method: Method, polish: int, engine: str, wide: bool, auto_polish: bool
) -> Plan:
    optimizer, spec, model = method.optimizer, method.surrogate, study.model
    spec.check()
    if optimizer.batch is None and (wide or polish):  # alone, FRRMAB keeps its published generations
        most = (
            WIDE_SEARCH_BATCH
            if wide
            else min(2 * optimizer.population, method.evaluations // SEARCH_GENERATIONS)
        )
        optimizer = replace(optimizer, batch=max(most, optimizer.population // 5, 1))
    cost = len(model.grid.buses) * len(model.faults) * (DEVICE_COST if model.devices else 1)
    screened = guided = spec.name != "none"
    aside = ""
    if screened and model.steady and len(model.faults) == 1:
        screened, aside = False, "in FRRMAB, as the power flows that it reads already give the verdict"
    elif screened and spec.use == "auto" and spec.model is None:
        if wide:
            screened, guided, aside = False, False, "everywhere, as it would narrow the batches"
        elif engine in COMPILED and cost < DEAR:
            screened, aside = False, "in FRRMAB, as a simulation costs less than a prediction saves"
    method = replace(method, optimizer=optimizer, surrogate=spec if screened else SurrogateSpec("none"))
    one_in = ONE_IN if cost < DEARER else ONE_IN_IF_DEARER
    one_in = one_in if guided and polish >= FEWEST_GUIDED else 1
    if auto_polish and (wide or (one_in > 1 and engine in COMPILED and cost < DEAR)):
        polish *= 2  # a wide batch learns less from each row, and a cheap study spends the saving on quality
    batch = WIDE_POLISH_BATCH if wide else min(max(polish // POLISH_GENERATIONS, BATCH), MOST_POLISH_BATCH)
    return Plan(method, polish, batch, one_in, aside)


def search_batches(study: Study, method: Method, seeds: int, wide: bool | None) -> Batches:
    """The rows of one generation. `wide` None lets a GPU take wide ones, of which it needs about as many."""
    faults, own = len(study.model.faults), method.optimizer.batch
    narrow, broad = (
        faults * (seeds * own if own else rows) for rows in (MOST_POLISH_BATCH // ONE_IN, WIDE_POLISH_BATCH)
    )
    return Batches(broad if wide else narrow, narrow if wide is False else broad)
