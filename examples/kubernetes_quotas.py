"""Keeps a folder of Kubernetes ResourceQuota manifests in step with a live market's whole allocation.

    fisher-market serve --every 1h --whole --state state &
    python kubernetes_quotas.py quotas h100=requests.nvidia.com/gpu cpu=requests.cpu

Each buyer is the namespace of its name, and each GOOD=RESOURCE names the quota that a good stands for. Goods that
share a resource add up. It only writes files: `kubectl apply -f quotas`, or a GitOps tool, does the rest. A quota keeps
new pods from starting, and evicts none. $FISHER_MARKET_COORDINATOR and $FISHER_MARKET_IDENTITY say where the market
is, and give the operator's identity.
"""

import argparse
import contextlib
import re
import sys
import time
from collections.abc import Mapping
from pathlib import Path

import yaml

from fisher_market import InputError, Operator, SystemFailure

NAMESPACE = re.compile(r"[a-z0-9]([-a-z0-9]{0,61}[a-z0-9])?")
SUFFIX = ".quota.yaml"
RETRY_SECONDS = 1.0


def manifest(namespace: str, bundle: Mapping[str, float], resources: Mapping[str, str]) -> str:
    hard = dict.fromkeys(resources.values(), 0)
    for good, resource in resources.items():
        hard[resource] += int(bundle.get(good, 0))
    quota = {
        "apiVersion": "v1",
        "kind": "ResourceQuota",
        "metadata": {"name": "fisher-market", "namespace": namespace},
        "spec": {"hard": {resource: str(units) for resource, units in hard.items()}},
    }
    return yaml.safe_dump(quota, sort_keys=False)


def write_if_changed(path: Path, text: str) -> None:
    """In one step, so that nobody applies half a file."""
    if not (path.exists() and path.read_text("utf-8") == text):
        draft = path.with_suffix(".part")
        draft.write_text(text, "utf-8")
        draft.replace(path)


def follow(operator: Operator, folder: Path, resources: Mapping[str, str], unusable: set[str]) -> None:
    for _ in operator.watch():
        result = operator.result()
        if result.whole is None:
            sys.exit("This market has no whole units. Start it with `serve --whole`.")
        # A namespace without a quota has no limit, so a buyer that has not joined, or has gone, gets one of 0.
        earlier = (path.name.removesuffix(SUFFIX) for path in folder.glob(f"*{SUFFIX}"))
        for buyer in {*result.whole, *operator.terms().budgets, *earlier} - unusable:
            if NAMESPACE.fullmatch(buyer):
                write_if_changed(folder / f"{buyer}{SUFFIX}", manifest(buyer, result.whole.get(buyer, {}), resources))
            else:
                print(f"Skipped {buyer!r}, which cannot be the name of a namespace.", file=sys.stderr)
                unusable.add(buyer)
        print(f"The quotas are those of result {result.number}.", flush=True)


def good_and_resource(text: str) -> tuple[str, str]:
    good, _, resource = text.rpartition("=")
    if not (good and resource):
        raise argparse.ArgumentTypeError(f"{text!r} is not GOOD=RESOURCE, such as h100=requests.nvidia.com/gpu")
    return good, resource


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("resources", metavar="GOOD=RESOURCE", nargs="+", type=good_and_resource)
    given, unusable = parser.parse_args(), set()
    given.folder.mkdir(parents=True, exist_ok=True)
    with Operator() as operator, contextlib.suppress(KeyboardInterrupt):
        while True:
            try:
                follow(operator, given.folder, dict(given.resources), unusable)
            except (InputError, SystemFailure) as error:  # the files keep the last quotas meanwhile
                print(f"Trying again: {error}", file=sys.stderr)
                time.sleep(RETRY_SECONDS)


if __name__ == "__main__":
    main()
