"""SCIP, through PySCIPOpt."""

from __future__ import annotations

import locale
import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Callable

import pyscipopt

from ..base.errors import EngineError
from ..base.language import tr
from ..formulations.algebra import Monomial, Program
from .solver_job import Job

# With its default aggregation of variables, SCIP's presolver has cut off feasible plans of the paper's model.
NO_AGGREGATION = {"presolving/donotaggr": True, "presolving/donotmultaggr": True}
# Two parts of SCIP 10 can crash the process. Its search for symmetry indexes by memory that it never set, and Ipopt
# overruns a buffer when it orders a large system with METIS.
NO_CRASH = {"misc/usesymmetry": 0, "nlpi/ipopt/optfile": str(Path(__file__).with_name("ipopt.opt"))}
TOLERANCE, CAREFUL_TOLERANCE = 1e-7, 1e-9
ENDED_WELL = ("optimal", "gaplimit", "infeasible", "inforunbd", "userinterrupt", "timelimit")


@contextmanager
def _new_model() -> Iterator[Any]:
    """It is freed here and now, and not by whichever thread next collects garbage, perhaps in the midst of a solve."""
    model = pyscipopt.Model("ropf")
    model.hideOutput()
    try:
        yield model
    finally:
        getattr(model, "free", model.freeProb)()  # an older PySCIPOpt can free only the problem


def _load(model: Any, program: Program, poll: Callable[[], None] = lambda: None) -> list[Any]:
    """Returns the model's variables."""
    variables = [model.addVar(one.name, "B" if one.binary else "C", one.lower, one.upper) for one in program.variables]

    def polynomial(terms: dict[Monomial, float]) -> Any:
        return pyscipopt.quicksum(
            math.prod((variables[one] for one in monomial), start=factor) for monomial, factor in terms.items()
        )

    for constraint in program.constraints:
        poll()
        body, side = polynomial(constraint.body), constraint.side
        model.addCons(body == side if constraint.is_equation else body <= side, constraint.name)
    model.setObjective(polynomial(program.objective.terms), "maximize")
    return variables


def write(program: Program, path: Path) -> None:
    """In the format that the suffix names."""
    with _new_model() as model:
        _load(model, program)
        _write(model, path)


def _write(model: Any, path: Path) -> None:
    # PySCIPOpt switches to the C locale too, but fails to switch back to some that Qt sets, such as C.UTF-8.
    users_locale = locale.setlocale(locale.LC_NUMERIC)
    locale.setlocale(locale.LC_NUMERIC, "C")
    try:
        model.writeProblem(str(path), verbose=False)
    except Exception as error:  # PySCIPOpt raises nothing narrower
        raise EngineError(
            tr("This version of SCIP cannot write {suffix} files: {error}", suffix=path.suffix, error=error)
        ) from error
    finally:
        locale.setlocale(locale.LC_NUMERIC, users_locale)


def solve(job: Job) -> None:
    with _new_model() as model:
        _solve(model, _load(model, job.program, job.poll), job)


def _solve(model: Any, variables: list[Any], job: Job) -> None:
    known = model.getParams()  # a build may lack Ipopt
    model.setParams({name: value for name, value in NO_CRASH.items() if name in known})
    model.setParams({**NO_AGGREGATION, "limits/gap": job.gap, "limits/absgap": job.absolute_gap})
    model.setParams({"numerics/feastol": CAREFUL_TOLERANCE if job.careful else TOLERANCE, "misc/catchctrlc": False})
    model.setParam("propagating/obbt/dualfeastol", TOLERANCE)  # SoPlex refuses what its default leads to, aloud
    model.setParam("limits/time", min(job.seconds, model.infinity()))
    if job.careful:
        model.setPresolve(pyscipopt.SCIP_PARAMSETTING.OFF)
    if math.isfinite(job.cutoff):
        model.setObjlimit(job.cutoff)
    watcher = _Watcher(job, variables)
    model.includeEventhdlr(watcher, "ropf", "passes on plans and bounds")

    def interrupt() -> None:
        with suppress(Exception):  # refused between two stages; the next poll asks again
            model.interruptSolve()

    try:
        job.interrupt_by(interrupt)
        job.poll()
        model.optimizeNogil()
        if model.getStatus() not in ENDED_WELL:
            raise EngineError(tr("SCIP stopped with the status '{getstatus}'.", getstatus=model.getStatus()))
        watcher.note_plan()
        watcher.note_bound()
        if model.getStatus() in ("infeasible", "inforunbd"):  # every variable is bounded
            job.bound = job.cutoff
    finally:
        job.interrupt_by(None)


class _Watcher(pyscipopt.Eventhdlr):
    def __init__(self, job: Job, variables: list[Any]) -> None:
        self._job, self._variables = job, variables

    def eventinit(self) -> None:
        events = pyscipopt.SCIP_EVENTTYPE
        for event in (events.BESTSOLFOUND, events.NODESOLVED, events.FIRSTLPSOLVED):
            self.model.catchEvent(event, self)

    def eventexec(self, event: Any) -> None:
        if event.getType() == pyscipopt.SCIP_EVENTTYPE.BESTSOLFOUND:
            self.note_plan()
        else:
            self.note_bound()

    def note_plan(self) -> None:
        if self.model.getNSols():
            best = self.model.getBestSol()
            self._job.values = [self.model.getSolVal(best, variable) for variable in self._variables]
            self._job.objective = self._job.program.objective.value(self._job.values)

    def note_bound(self) -> None:
        bound = self.model.getDualbound()
        if not self.model.isInfinity(abs(bound)):
            self._job.bound = max(bound, self._job.cutoff)
