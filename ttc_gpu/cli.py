"""The `ttc` command. Imports wait until the arguments are read, so that help comes at once."""

import argparse
import sys
from collections.abc import Sequence
from typing import NoReturn

from ttc_gpu.errors import BAD_INPUT, CHECK_FAILED, INTERRUPTED, OK, InputError

DESCRIPTION = """\
How much power can coupled corridors carry at once and stay secure after a fault?
ttc searches the dispatches for the Pareto front of Total Transfer Capability,
rechecks every point in float64, and has ANDES rerun a spread of them.

tasks:
  ttc                                 the IEEE 39-bus front, in a new folder under runs/
  ttc task=inspect case=FILE          read your own grid (with dynamics=FILE), and write a starter study
  ttc task=simulate                   curves of one dispatch: the study's own, the first of points=FILE.csv,
                                      or that of case=FILE dynamics=FILE; curves=FILE.csv overlays yours
  ttc resume=DIR                      go on with a task that was stopped
  ttc task=evaluate points=FILE.csv   score your own dispatches, from a CSV or an .xlsx workbook
  ttc task=verify run=DIR             rerun a finished run's whole front in ANDES
  ttc task=transfer source=area:1 sink=area:2   how far one can be raised and the other lowered
  ttc task=bottlenecks                what holds the best transfer back, and what each remedy would buy;
                                      also with source= and sink=, run=DIR, or remedies=FILE.csv
  ttc task=limits                     limit equations and a nomogram, inside which any dispatch is secure
  ttc task=admit run=DIR points=FILE.csv   which dispatches those admit, and the least redispatch
  ttc task=scenarios                  fronts and envelopes over wind, sun and load
  ttc task=sample                     the operating plane, and how the corridors correlate
  ttc task=trajectory                 one subproblem's path, operator use and convergence
  ttc task=compare                    FRRMAB, NSGA-II and MOEA/D-DE over 20 seeds
  ttc task=sensitivity                the front under other assumptions
  ttc task=report run=DIR             a sweep's jobs in one table and figure
  ttc task=train                      train a classifier for searches to start from
  ttc task=bench                      time every engine on this machine against ANDES

settings (the default first):
  system=ieee39|ieee68                the grid, its corridors, controls and limits
        |ieee39_wind|ieee39_three|wecc179|kundur|npcc
        |path/to/study.yaml           your own; the files that it names lie beside it
  model=classical|detailed            the paper's machines, or the models in the dyr file
       |steady                        or power flows alone, with no dynamic data; checks no swing
  stand_ins=none|auto|{ST1C:SEXS}     for models that the library lacks; model_files=FILE.py adds yours
  load_model=impedance|current|power  or shares, such as {motor:0.3,current:0.7}
  criteria=paper|operational|planning 5 s and 360 degrees; 15 s and 180; or damping, frequency and recovery
  existing_violations=fail|allow      allow lists what the case already fails; it limits only if it gets worse
  fault.duration_s=0.12               also fault.bus=16, fault.trip=[15-16], fault.trip_generators=[30]
  fault=n1|n1_corridors|[16-17,...]   contingency lists; secure means secure for all
       |n11                           N-1-1; cut by fault.first=, fault.min_kv=, fault.areas=
       |list.con|list.csv             with system.sub=FILE.sub and system.mon=FILE.mon
  optimizer=frrmab|nsga2              with evaluations=40000 and seed=0
  surrogate=logistic|none             the classifier that screens offspring
  climb=auto|always|none              climbing by gradients, which finds the limit with many controls
  polish=auto|none|N                  evaluations that push the front to its limits
  backend=auto|cpu|cuda|torch|triton|andes   the engine; backend.ray=ADDRESS shares it out
  verify=10|front|none                how many points ANDES reruns
  verify.model=classical|detailed     the models that ANDES checks a classical front on
  verify.contingencies=limiting|all   under which faults of a list ANDES reruns them
  out=DIR                             a new or empty folder, unless overwrite=true"""

EPILOG = """\
examples:
  ttc system=ieee68 criteria=operational
  ttc task=transfer case=case39.m model=steady source=area:1 sink=area:2
  ttc -m seed=0,1,2 fault.duration_s=0.08,0.12 launcher=joblib out=sweep
  ttc --config-dir MY_FOLDER system=my_grid      reads MY_FOLDER/system/my_grid.yaml

exit status: 0 done; 1 no secure point, or a check failed or could not be made; 2 bad input"""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see `ttc --help`")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="ttc",
        usage="ttc [options] [key=value ...]",
        description=DESCRIPTION,
        epilog=EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("overrides", nargs="*", help=argparse.SUPPRESS)
    parser.add_argument("-m", "--multirun", action="store_true", help="run every combination of key=a,b")
    parser.add_argument("--config-dir", metavar="DIR", help="a folder of your own YAML files")
    parser.add_argument("--show-config", action="store_true", help="print every setting and stop")
    parser.add_argument("--version", action="store_true", help="print the version and stop")
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    try:
        args = _parser().parse_intermixed_args(argv)
        from ttc_gpu.text.streams import tolerate_any_name

        tolerate_any_name()
        return _main(args)
    except InputError as error:
        print(f"ttc: {error}", file=sys.stderr)
        return BAD_INPUT
    except MemoryError:
        print("ttc: out of memory; lower backend.threads, or cut the list or the budget", file=sys.stderr)
        return CHECK_FAILED
    except KeyboardInterrupt:
        print("ttc: interrupted", file=sys.stderr)
        return INTERRUPTED


def _main(args: argparse.Namespace) -> int:
    if args.version:
        from importlib.metadata import version

        print(f"ttc {version('ttc-gpu')}")
        return OK
    from ttc_gpu.config import config_yaml, load_config

    if args.show_config:
        print(config_yaml(load_config(args.overrides, args.config_dir)), end="")
        return OK
    if args.multirun:
        from ttc_gpu.tasks.sweep import run_sweep

        return run_sweep(args.overrides, args.config_dir)
    config = load_config(args.overrides, args.config_dir)
    from ttc_gpu.tasks import run_task

    return OK if run_task(config).ok else CHECK_FAILED
