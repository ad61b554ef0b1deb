import argparse
import compileall
import os
import signal
import sys
from contextlib import ExitStack
from statistics import median
from unittest import mock

from tests.bench import admission, api_keys, bulk, expiry, fleet, privileges, proofs, roles
from tests.bench.measures import Bench, memory
from tests.lab.lab import running_lab
from tests.lab.scene import ROOT, Scene, install

DRAINING = {"drain", "in-place", "over-time"}  # The last two work on what a drain leaves.
PARTS = [*sorted(DRAINING), "roles", "webhook", "expiry", "fleet", "bulk", "commands", "audit", "proofs", "privileges"]


def row(measure, result, target):
    print(f"| {measure} | {result} | {target} |", flush=True)


def drain(benches, size, repeats):
    """`benches` are by name. They take turns too."""
    pairs = {name: [] for name in benches}
    for _ in range(repeats):
        for name, bench in reversed(benches.items()):  # The first goes last, and its operator stays.
            for other in benches.values():
                other.stop()
            pairs[name].append((floor := bench.drain_by_floor(size), run := bench.drain_by_operator(size)))
            print(f"{name}: floor {floor:.1f}/s, operator {run['rate']:.1f}/s", file=sys.stderr)
    for name, results in pairs.items():
        floor, ours = zip(*results, strict=True)
        ratios = [run["rate"] / rate for rate, run in results]
        rates = f"{median(run['rate'] for run in ours):.0f}/s against {median(floor):.0f}/s"
        result = f"{median(ratios):.2f} of the floor ({min(ratios):.2f} to {max(ratios):.2f}): {rates}"
        row(f"Draining {size:,} on {name}, start-up included", result, "0.85 or more")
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


def drain_roles(bench):
    roles.drain(bench)  # Until the JVM has compiled what it runs.
    floor, ours = zip(*(roles.drain(bench) for _ in range(3)), strict=True)
    shares = [rate / limit for rate, limit in zip(ours, floor, strict=True)]
    rates = f"{median(ours):.0f}/s against {median(floor):.0f}/s"
    result = f"{median(shares):.2f} of the floor ({min(shares):.2f} to {max(shares):.2f}): {rates}"
    row("Draining 1,000 roles, start-up included", result, "0.85 or more")


def with_webhook(bench):
    shares, quiet, busy = admission.measure(bench)
    row("Draining 1,000 with the webhook on", f"{median(shares):.2f} ({min(shares):.2f} to {max(shares):.2f})", "")
    for name, times in (("at rest", quiet), ("in a backlog", busy)):
        row(f"A review {name}: the median and the 99th percentile", "{:.0f} ms and {:.0f} ms".format(*times), "50 ms")


def expiries(bench):
    for name, delays in expiry.delays(bench).items():
        row(
            f"From its time until a grant is gone, {name}",
            f"{median(delays):.2f} s; at most {max(delays):.2f} s",
            "3 s",
        )
    runs = zip(*(expiry.together(bench) for _ in range(3)), strict=True)
    for state, pairs in zip(("gone", "Expired"), runs, strict=True):
        shares, seconds = [floor / ours for floor, ours in pairs], median(ours for _, ours in pairs)
        result = f"{seconds:.1f} s: {median(shares):.2f} of the floor ({min(shares):.2f} to {max(shares):.2f})"
        row(f"Until 1,000 that expire in the same second are {state}", result, "")
    row("Waiting for 10,000", "{:.1f}% of a core, {} writes, {:.0f} MiB".format(*expiry.waiting(bench)), "as at rest")


def beside_bulk(bench):
    for name, load in bulk.LOADS.items():
        result = "{:.0f} MiB at the peak; a deletion takes {:.1f} s".format(*bulk.beside(bench, load))
        row(f"Beside {name}, and across a restart", result, "200 MiB")


def over_a_fleet(bench):
    for clusters, hanging, target in (
        (10, 0, ""),
        (100, 0, "10 times as long, 160 MiB, 400, 1,500"),
        (100, 20, "no longer than with none hanging"),
    ):
        result = "{:.1f} s, {:.0f} MiB, {} threads, {} Kubernetes writes".format(
            *fleet.fan_out(bench, clusters, hanging)
        )
        row(f"Fan-out to {clusters} clusters" + (f", of which {hanging} hang" if hanging else ""), result, target)


def commands(bench):
    bench.stop()
    for size, target in ((5, "0.5 s"), (10_000, "10 s")):
        row(f"`validate` and `explain` on {size:,}", "{:.2f} s and {:.2f} s".format(*bench.commands(size)), target)


def audit(bench, size=10_000):
    bench.stop()
    cost = api_keys.measure(bench.scene, size)
    result = f"{cost.seconds:.1f} s, {cost.cpu_seconds:.1f} s of CPU, {cost.mebibytes:.0f} MiB"
    row(f"`audit` of {size:,} API keys", result, "each key is reported once")


def diffs():
    for size, targets in ((1000, ("2 s", "30 s")), (10_000, ("10 times as long",) * 2)):
        for changed, target in zip((1, size), targets, strict=True):
            row(f"`diff` of {changed:,} changed among {size:,}", f"{proofs.diff_seconds(size, changed):.1f} s", target)


def privilege_costs():
    for size, repeats, target in ((1000, 3, "2 or less"), (10_000, 1, "10 times the time and memory")):
        for name, ours, base in privileges.measure(size, repeats):
            result = f"{ours.seconds:.1f} s of CPU, {ours.seconds / base.seconds:.2f} times {base.seconds:.1f} s"
            row(f"{name}, among {size:,} of each", f"{result}; {ours.mebibytes:.0f} MiB", target)


def open_bench(stack, versions=None):
    """Its name, which is the version of Kubernetes, and the bench."""
    with mock.patch.dict(os.environ, {"LAB_VERSIONS": versions} if versions else {}):
        lab = stack.enter_context(running_lab(tls=False, tuned=True))
    install(lab.kubernetes)
    return f"Kubernetes {lab.kubernetes.json('GET', '/version')['gitVersion']}", Bench(Scene(lab))


def main():
    parser = argparse.ArgumentParser(description="Measures the installed operator beside the floor.")
    parser.add_argument("runs", nargs="*", default=["1000x3", "10000x3"], help="SIZExREPEATS")
    parser.add_argument("--only", choices=PARTS, nargs="+", default=PARTS)
    parser.add_argument("--drain-only", dest="only", action="store_const", const=["drain"])
    parser.add_argument("--also-on", metavar="LAB_VERSIONS", help="drain on a second lab too, with those versions")
    options = parser.parse_args()
    compileall.compile_dir(ROOT / "operator", quiet=1)  # As installing it does. A checkout may never keep its bytecode.
    print("| Measure | Result | Target |\n|---|---|---|")
    if "proofs" in options.only:
        diffs()
    if "privileges" in options.only:
        privilege_costs()
    if set(options.only) - {"proofs", "privileges"}:
        on_the_lab(options)


def on_the_lab(options):
    with ExitStack() as stack:
        benches = dict(open_bench(stack, versions) for versions in dict.fromkeys([None, options.also_on]))
        bench, runs = next(iter(benches.values())), [tuple(map(int, run.split("x"))) for run in options.runs]
        if {*DRAINING, "roles", "webhook", "expiry"}.intersection(options.only):
            for each in 2 * list(benches.values()):  # Until the JVM has compiled what it runs.
                each.drain_by_floor(1000)
        if DRAINING.intersection(options.only):
            for index, (size, repeats) in enumerate(runs):
                drain(benches, size, repeats)
                if "in-place" in options.only:
                    in_place(bench, size, largest=index == len(runs) - 1)
                if "over-time" in options.only and index == 0:
                    over_time(bench)
        others = {
            "roles": drain_roles,
            "webhook": with_webhook,
            "expiry": expiries,
            "fleet": over_a_fleet,
            "bulk": beside_bulk,
            "commands": commands,
            "audit": audit,  # This is last, because its keys stay in the security index.
        }
        for part, measure in others.items():
            if part in options.only:
                measure(bench)


if __name__ == "__main__":
    main()
