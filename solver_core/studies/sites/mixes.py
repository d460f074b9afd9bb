"""Mixes of reserved plants on and off, as load cases."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...network.applications import ReservedPlant
from ...network.model import Network

Mix = frozenset[str]  # the ids of the plants that run
MOST_NAMED = 4


def with_mixes(network: Network, plants: Sequence[ReservedPlant], mixes: Sequence[Mix]) -> Network:
    """Each hour once more for each mix, under that hour's own limits."""
    hours, eased, names = [], list(network.eased or ()), {hour.name for hour in network.hours}
    for mix in mixes:
        running = [one for one in plants if one.id in mix]
        rows = network.nodes.rows([one.node for one in running])
        for hour in network.hours:
            mva = np.zeros(len(network.nodes), complex)
            np.add.at(mva, rows, [one.given_mva(hour.generation_share) for one in running])
            if not mva.any():
                continue
            name = f"{hour.name}, {_mix_words(mix, plants)}"
            while name in names:
                name += "'"
            names.add(name)
            p_mw, q_mvar = hour.p_mw - mva.real, hour.q_mvar - mva.imag
            given = tuple(one.at_share(hour.generation_share) for one in running)
            hours.append(replace(hour, name=name, p_mw=p_mw, q_mvar=q_mvar, variant_of=hour.name, plants=given))
            eased += [replace(one, case=name) for one in network.eased or () if one.case == hour.name]
    return replace(network, load_cases=(*network.load_cases, *hours), eased=tuple(eased))


def _mix_words(mix: Mix, plants: Sequence[ReservedPlant]) -> str:
    if len(mix) == len(plants):
        return "every reserved plant on"
    if len(mix) > MOST_NAMED:
        return f"{len(mix)} of the reserved plants on"
    return f"only reserved {' + '.join(sorted(mix))} on"
