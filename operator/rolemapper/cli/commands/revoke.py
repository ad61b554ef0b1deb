"""Prints the result of `rolemapper revoke`."""

import sys
from collections import Counter
from collections.abc import Collection, Iterator

from rolemapper.cli.output import Format, remark_all, say, say_json
from rolemapper.models.api_keys import ApiKey
from rolemapper.offboarding.leaver import RemainingGrant
from rolemapper.offboarding.revocation import Revocation, RevokeReport
from rolemapper.text.jsontext import quote
from rolemapper.text.words import count, listed, word


def revoke(revocation: Revocation, format: Format, *, confirmed: bool) -> bool:
    """Ends the credentials if that is confirmed, or else lists them. Tells whether nothing went wrong."""
    if format is Format.TEXT:
        _say_keys("API keys to invalidate:", revocation.keys_to_end)
        sys.stdout.flush()  # The list must be on record before anything changes.
    announced = {key.id for key in revocation.keys_to_end}
    report = revocation.run() if confirmed else revocation.preview()
    if format is Format.JSON:
        say_json(report.to_json())
    else:
        later = [key for key in report.api_keys.values() if key.id not in announced]
        _say_keys("API keys that appeared meanwhile, and were invalidated too:", later)
        _say_keys("API keys that stay active:", report.active_keys)
        _say_grants(report)
        say(_summary(report), "bold")
    sys.stdout.flush()
    remark_all(f"warning: {text}" for text in _warnings(report))
    remark_all(f"error: {text}" for text in report.errors)
    return not report.errors


def _say_keys(title: str, keys: Collection[ApiKey]) -> None:
    if not keys:
        return
    say(title, "bold")
    has_spellings = len({key.username for key in keys}) > 1
    for key in keys:
        owner = f", made as {word(key.username)}" if has_spellings else ""
        alerting = "  <- a Kibana alerting rule runs on this key" if key.runs_alerting_rule else ""
        say(f"  {word(key.name)} (id {key.id}{owner}){alerting}", "yellow" if alerting else None)
    say()


def _say_grants(report: RevokeReport) -> None:
    if report.still_granted is None or report.leaver.is_local:
        return
    name = word(report.leaver.login.username)
    if report.still_granted:
        say(f"Mappings that could still give {name} a role at the next login:", "bold")
        for grant in report.still_granted:
            say(f"  {_describe(grant)}")
    else:
        say(f"No mapping could give {name} a role at the next login.")
    say("This does not cover role_mapping.yml, or another realm that looks the user up (authorization_realms).")
    say()


def _describe(grant: RemainingGrant) -> str:
    roles = listed(grant.roles) if grant.roles else "roles from a template"
    return f"{word(grant.mapping)} gives {roles}" + (f" if {grant.when}" if grant.when else "")


def _summary(report: RevokeReport) -> str:
    keys = count(len(report.api_keys), "API key")
    user = f"{listed(report.usernames)} in the realm {word(report.leaver.login.realm)}"
    if report.is_dry_run:
        at_least = "at least " if report.errors else ""
        return f"Nothing was changed. With --yes, revoke invalidates {at_least}{keys} and every token of {user}."
    done = f"Invalidated {count(report.tokens, 'token')} and {keys} of {user}."
    return f"{done} The revocation is not complete." if report.errors else done


def _warnings(report: RevokeReport) -> Iterator[str]:
    leaver, realm = report.leaver, word(report.leaver.login.realm)
    if alerting := sum(key.runs_alerting_rule for key in report.api_keys.values()):
        yield (
            f"Kibana's alerting runs on {alerting} of these API keys, and a rule stops when its key is invalidated. To "
            'keep a rule running, have another user choose "Update API key" on it in Kibana.'
        )
    for (username, other), keys in Counter((key.username, key.realm) for key in report.similar_keys).items():
        yield (
            f"{word(username)} in the realm {word(other)} has {count(keys, 'API key')}, which revoke leaves alone. "
            "If that is the same person, run revoke for that name and realm too."
        )
    if leaver.is_in_directory or leaver.realm_type is None:
        start = f"The realm {realm}" if leaver.is_in_directory else f"If {realm} is LDAP or Active Directory, it"
        yield (
            f"{start} accepts a name in any case and with extra spaces. Tokens cannot be listed, so revoke cannot find "
            "those of another spelling, unless an API key shows that spelling. Such tokens stay valid."
        )
    if leaver.is_local or leaver.realm_type is None:
        start = (
            "Mappings do not apply to this realm, so" if leaver.is_local else f"If {realm} is a native or file realm,"
        )
        yield f"{start} the user keeps their roles until you disable or delete the user."
    # This is said even if the user has no key, because such a token outlives its key.
    owners = quote({"username": leaver.login.username, "realm_name": "_es_api_key"}, 2000)
    yield (
        "A token that was made with an API key stays valid, and can renew itself. If one of the user's keys ever had "
        f"the privilege manage_token, send DELETE _security/oauth2/token {owners}. That also ends such tokens of users "
        "with the same name in other realms."
    )
    if not (report.is_dry_run or report.errors or report.tokens or report.api_keys):
        yield "Nothing was found to invalidate. If that is unexpected, check the spelling of the name and the realm."
