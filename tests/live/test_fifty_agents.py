"""Fifty agents come, go and change their minds, while the operator changes the terms."""

import copy
import random
import subprocess
import sys

from tests.live import crowd
from tests.support.equilibrium import assert_equilibrium

TOLERANCE = 1e-3  # a round of fifty separate agents is costly, so the clearings are kept short


def test_every_converged_result_is_an_equilibrium_of_the_market_as_it_stood(stage):
    chance, names = random.Random(50), [f"agent-{number}" for number in range(50)]
    terms = [
        {
            "goods": {good: {"supply": 10} for good in crowd.GOODS},
            "buyers": {name: {"budget": chance.uniform(0.5, 2)} for name in names},
        }
    ]
    live = stage("--tol", TOLERANCE, "--patience", 5, market=terms[0])
    command, pipes = [sys.executable, crowd.__file__], {"stdin": subprocess.PIPE, "text": True, "bufsize": 1}
    hosts = [live.processes.start(live.address, command=command, **pipes).process for _ in range(2)]
    revisions = {}  # of the agents that should be present

    def tell(step, name):
        print(step, name, file=hosts[names.index(name) % 2].stdin)
        revisions[name] = revisions[name] + 1 if step == "update" else 0
        if step == "leave":
            del revisions[name]

    for arrivals, departures in [(25, 0), (15, 10), (8, 12), (24, 0)]:
        present, absent = chance.sample(sorted(revisions), len(revisions)), sorted(set(names) - set(revisions))
        steps = [("join", name) for name in chance.sample(absent, arrivals)]
        steps += [("leave", name) for name in present[:departures]]
        steps += [("update", name) for name in present[departures:][:6] if changes(name, revisions[name])]
        for step in chance.sample(steps, len(steps)):
            tell(*step)
        terms.append(copy.deepcopy(terms[-1]))
        name, good = chance.choice(names), chance.choice(crowd.GOODS)
        budget = terms[-1]["buyers"][name]["budget"] = chance.uniform(1, 5)
        supply = terms[-1]["goods"][good]["supply"] = chance.uniform(5, 20)
        live.client.change(budgets={name: budget}, supplies={good: supply})
        wanted = len(terms) - 1, {name: revision for name, revision in revisions.items() if revision}
        last = live.rest(
            *revisions, when=lambda result, wanted=wanted: (result.revision, result.value_revisions) == wanted
        )
        assert last.converged
    assert len(last.buyers) == 50

    results = [live.client.result(number) for number in range(2, last.number + 1)]
    converged = [result for result in results if result.converged and result.buyers]
    assert len(converged) >= 4
    for result in converged:
        then = terms[result.revision]
        buyers = {
            name: then["buyers"][name] | crowd.preferences(name, result.value_revisions.get(name, 0))
            for name in result.buyers
        }
        assert_equilibrium({"goods": then["goods"], "buyers": buyers}, result.to_dict(), TOLERANCE)
    for host in hosts:
        host.stdin.close()
        assert host.wait() == 0


def changes(name, revision):
    """The same values would be no new revision."""
    return crowd.preferences(name, revision) != crowd.preferences(name, revision + 1)
