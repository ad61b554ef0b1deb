"""`make privileges`: checks what the commands say about generated roles and mappings against real logins."""

import argparse
import sys

from tests.lab.lab import running_elasticsearch
from tests.privileges.judge import judge_on

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--verdicts", type=int, default=20_000)
parser.add_argument("--seed", type=int, default=1)
options = parser.parse_args()
with running_elasticsearch() as server:
    judge = judge_on(server, options.seed, options.verdicts)
print(*judge.disagreements[:20], *(f"{total:7,} {name}" for name, total in sorted(judge.counts.items())), sep="\n")
print(f"{len(judge.disagreements)} disagreements; {judge.undecided_share:.1%} of the answers are undecided")
sys.exit(bool(judge.disagreements) or judge.counts["verdicts"] < options.verdicts or judge.undecided_share >= 0.02)
