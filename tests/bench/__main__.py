import argparse
import signal
import sys
from statistics import median

from tests.bench import bulk
from tests.bench.measures import Bench, memory
from tests.lab.lab import running_lab
from tests.lab.scene import Scene, install


def row(measure, result, target):
    print(f"| {measure} | {result} | {target} |", flush=True)


def drain(bench, size, repeats):
    floor, ours = [], []
    for _ in range(repeats):
        floor.append(bench.drain_by_floor(size))
        ours.append(bench.drain_by_operator(size))
        print(f"floor {floor[-1]:.1f}/s, operator {ours[-1]['rate']:.1f}/s", file=sys.stderr)
    ratios = [run["rate"] / rate for run, rate in zip(ours, floor, strict=True)]
    rates = f"{median(run['rate'] for run in ours):.0f}/s against {median(floor):.0f}/s"
    result = f"{median(ratios):.2f} of the floor ({min(ratios):.2f} to {max(ratios):.2f}): {rates}"
    row(f"Draining {size:,}, start-up included", result, "0.85 or more")
    calls = "{:.2f} writes and {:.3f} reads; {:.2f} Kubernetes writes and {:.2f} Events".format(*ours[-1]["calls"])
    row(f"Calls per mapping in a backlog of {size:,}", calls, "1 and under 0.05; 2 and at most 1")


def in_place(bench, size, *, largest):
    bench.await_rest()
    ours, calls, read = bench.latency()
    target = f"1.5 x {calls:.0f} ms for the three calls + {read:.0f} ms for a read = {1.5 * calls + read:.0f} ms"
    row(f"Create to Ready among {size:,}, median", f"{ours:.0f} ms", target)
    peak = memory(bench.operator)
    if largest:
        restart, rest = bench.restart(), bench.at_rest()
        result = f"{restart['writes']} writes; a new resource is Ready after {restart['seconds']:.1f} s"
        row(f"Restart with {size:,} in sync", result, "none; 15 s")
        result = f"{rest['writes']} writes, {rest['listings']:.1f} listings a sweep, {rest['cpu']:.1f}% of a core"
        row(f"At rest with {size:,}", result, "none, 1, under 3%")
        peak = max(peak, memory(bench.operator))
    row(f"Peak memory with {size:,}", f"{peak:.0f} MiB", "90 MiB" if size <= 1000 else "160 MiB")


def over_time(bench):
    row("Memory after each 900 of 3,600 changes", ", ".join(f"{size:.0f}" for size in bench.churn()) + " MiB", "flat")
    ended, led = bench.hand_over(signal.SIGTERM)
    row("SIGTERM", f"exits in {ended:.1f} s; the standby leads after {led:.1f} s", "5 s; 3 s")
    row("kill -9", f"the standby leads after {bench.hand_over(signal.SIGKILL)[1]:.1f} s", "20 s")


def beside_bulk(bench):
    for name, load in bulk.LOADS.items():
        result = "{:.0f} MiB at the peak; a deletion takes {:.1f} s".format(*bulk.beside(bench, load))
        row(f"Beside {name}, and across a restart", result, "200 MiB")


def main():
    parser = argparse.ArgumentParser(description="Measures the installed operator beside the floor.")
    parser.add_argument("runs", nargs="*", default=["1000x3", "10000x3"], help="SIZExREPEATS")
    parser.add_argument("--drain-only", action="store_true")
    parser.add_argument("--bulk", action="store_true", help="only the memory beside what others store")
    options = parser.parse_args()
    with running_lab(tls=False, tuned=True) as lab:
        install(lab.kubernetes)
        bench = Bench(Scene(lab))
        print("| Measure | Result | Target |\n|---|---|---|")
        if options.bulk:
            beside_bulk(bench)
            return
        for _ in range(2):  # Until the JVM has compiled what it runs.
            bench.drain_by_floor(1000)
        for index, (size, repeats) in enumerate(map(int, run.split("x")) for run in options.runs):
            drain(bench, size, repeats)
            if not options.drain_only:
                in_place(bench, size, largest=index == len(options.runs) - 1)
                if index == 0:
                    over_time(bench)
        bench.stop()
        for size, target in () if options.drain_only else ((5, "0.5 s"), (10_000, "10 s")):
            row(f"`validate` and `explain` on {size:,}", "{:.2f} s and {:.2f} s".format(*bench.commands(size)), target)


if __name__ == "__main__":
    main()
