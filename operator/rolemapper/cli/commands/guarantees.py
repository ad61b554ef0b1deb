"""The guarantees of `rolemapper test`."""

from collections.abc import Sequence

from rolemapper.analysis.grants import Grants
from rolemapper.analysis.timeline import check_guarantee_over_time
from rolemapper.cli.changes import Side, format_moment
from rolemapper.cli.output import count, remark, say, word
from rolemapper.cli.words import describe_rule, describe_user, user_json
from rolemapper.inputs.users import GuaranteeEntry
from rolemapper.text.jsontext import Json


def check_guarantees(side: Side, entries: Sequence[GuaranteeEntry]) -> list[Json]:
    grants, timed, results = Grants(side.mappings if entries else {}), side.timed(), []
    for guarantee, file, line in entries:
        (example, mapping, doubt), since = check_guarantee_over_time(timed, grants, guarantee.role, guarantee.only_if)
        through, problem = side.located([mapping] if mapping is not None else []), None
        if example:
            problem = f"{describe_user(example.user)}, gets {word(example.role)} through {through}"
            problem += "" if since is None else f", from {format_moment(since)} on"
        elif doubt:
            problem = f"undecided for {through}, since {doubt}" if through else f"undecided, since {doubt}"
        elif side.gaps:
            problem = "undecided, since some input was not read"
        elif unknown := side.doubt_about(guarantee.role):
            problem = f"undecided: {unknown}"
        results.append(
            {
                "role": guarantee.role,
                "holds": problem is None,
                "counterexample": user_json(example.user) if example else None,
                "complete": bool(example) or problem is None,
                "file": file,
                "line": line,
                "onlyIf": guarantee.only_if,
                "mapping": mapping,
                "problem": problem,
                "explain": side.explain(example.user, since) if example else None,
            }
        )
    return results


def say_guarantees(results: Sequence[Json]) -> None:
    for result in results:
        claim = f"{word(result['role'])} only if {describe_rule(result['onlyIf'])}"
        if result["holds"]:
            say(f"✓ {claim}", "green")
            continue
        say(f"✗ {claim} ({result['file']}:{result['line']})", "red")
        for detail in filter(None, (result["problem"], result["explain"])):
            say(f"    {detail}")
    if results:
        proved = sum(result["holds"] for result in results)
        remark(f"{count(len(results), 'guarantee')}: {proved} proved, {len(results) - proved} failed.")
