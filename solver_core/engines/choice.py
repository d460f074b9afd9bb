"""The engine that the settings ask for, with all that it needs to hold the study's limits."""

from __future__ import annotations

from ..base.errors import InputError
from ..base.language import marked, tr
from ..base.settings import EXACT_MODELS, SETTINGS, Settings
from ..grid.problem import Problem
from ..network.model import Network
from ..powerflow.audit import limits_in_force
from .gauges import gauging
from .interface import Engine, choose_engine, is_native, limits_held

_REFUSAL = marked(
    "{}: the model {} cannot hold this on a general solver. Use the engine native with the model distflow."
)


def engine_for(network: Network, settings: Settings, problem: Problem) -> Engine:
    """A written model refuses a study that has a limit which it cannot hold."""
    held = limits_held(settings)
    if not is_native(settings):
        lacking = [limit.title for limit in limits_in_force(network, settings, problem, but=held)]
        if problem.independent and settings.model not in EXACT_MODELS:
            lacking.append(SETTINGS["independent_plants"].label)
        if lacking:
            raise InputError(tr(_REFUSAL, ", ".join(lacking), settings.model))
    engine = choose_engine(settings)
    if problem.independent:
        from .independent import independently

        engine = independently(engine)
    return gauging(engine, network, settings) if "reverse_flow" in held else engine
