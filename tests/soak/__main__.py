import argparse
import sys
import tempfile
import traceback
from pathlib import Path

from tests.lab.elasticsearch import Elasticsearch
from tests.lab.lab import running_lab
from tests.lab.scene import Scene, install
from tests.soak.run import SABOTAGE, Soak, schedule


def main():
    parser = argparse.ArgumentParser(description="Random changes under random faults, with two replicas.")
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2, 3])
    parser.add_argument("--operations", type=int, default=1700, help="for each seed, at least")
    parser.add_argument("--faults", type=int, default=34, help="for each seed")
    parser.add_argument("--patience", type=int, default=90, help="seconds to wait for the right state")
    parser.add_argument("--sabotage", choices=SABOTAGE, nargs="+", help="break the operator, so that the soak fails")
    options, failed = parser.parse_args(), False
    with running_lab(tuned=True) as lab:
        install(lab.kubernetes)
        second = Elasticsearch(lab.sandbox, lab.certificates, "second-elasticsearch", tuned=True)
        second.launch()
        second.await_start()
        for seed, sabotage in ((seed, sabotage) for seed in options.seeds for sabotage in options.sabotage or [None]):
            scene = Scene(lab)
            soak, verdict = Soak(scene, second, seed, sabotage), "passed"
            try:
                soak.run(options.operations, schedule(seed, options.faults), options.patience)
            except AssertionError as error:
                traceback.print_exc()
                logs = Path(tempfile.mkdtemp(prefix="rolemapper-soak-")) / "operators.log"
                logs.write_text("".join(replica.log for replica in soak.replicas))
                verdict, failed = f"FAILED: {error}\nThe logs are in {logs}", True
            counts, faults = soak.counts(), soak.faults
            print(f"seed {seed}{f' with {sabotage}' if sabotage else ''}: {verdict}")
            print(f"  the slowest revocation: {soak.deadlines.longest:.1f} s of {soak.deadlines.revocation_seconds} s")
            print(
                f"  {counts.total()} operations: {dict(counts)}\n  {faults.total()} faults: {dict(faults)}", flush=True
            )
            scene.close()
            second.reset()
    sys.exit(failed)


if __name__ == "__main__":
    main()
