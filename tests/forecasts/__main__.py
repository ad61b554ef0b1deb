"""Checks `diff` and `test` against real logins, for many random changes."""

import argparse
import sys
from collections import Counter
from contextlib import closing

from tests.forecasts.judge import Judge
from tests.forecasts.run import play
from tests.lab.elasticsearch import Elasticsearch
from tests.lab.lab import running_lab
from tests.lab.scene import Scene, install

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--seeds", type=int, nargs="+", default=range(1, 21))
parser.add_argument("--scenarios", type=int, default=25, help="for each seed")
options = parser.parse_args()

counts, contradictions = Counter(), []
with running_lab() as lab:
    install(lab.kubernetes)
    second = Elasticsearch(lab.sandbox, lab.certificates, "second-elasticsearch")
    second.launch()
    second.await_start()
    for seed in options.seeds:
        with closing(Scene(lab)) as scene:
            second.clear()
            judge = Judge(play(scene, second, seed, options.scenarios), lab.sandbox.path)
        print(f"seed {seed}: {len(judge.contradictions)} contradictions", *judge.contradictions, sep="\n", flush=True)
        counts += judge.counts
        contradictions += judge.contradictions
print(*(f"{count:6} {kind}" for kind, count in sorted(counts.items())), sep="\n")
print(f"{len(contradictions)} contradictions in {len(options.seeds) * options.scenarios} changes")
sys.exit(bool(contradictions))
