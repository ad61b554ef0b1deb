"""The audit lines and the Events for the logouts of one mapping."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

from rolemapper.engine.revoker import Site
from rolemapper.models.api_keys import ApiKey
from rolemapper.models.logins import Login, Realm, UserKeys
from rolemapper.models.stored import StoredObject
from rolemapper.telemetry.audit import Cause, Notice
from rolemapper.text.jsontext import quote, shorten
from rolemapper.workqueue.jobs import Job, Partition, Priority

_MOST_MAPPINGS, _LONGEST_KEY_NAME = 20, 100  # These keep an audit line short.


@dataclass(frozen=True, eq=False)
class Reporter:
    """Tells people what was invalidated for a mapping, and tells its resource when there is progress."""

    site: Site
    cause: Cause
    stored: StoredObject

    def requeue(self, after_seconds: float = 0) -> None:
        """Queues the mapping's resource. If that is gone, the timers come back to the marker by themselves."""
        engine, name = self.site.engine, self.site.name

        def enqueue(_: Job) -> bool:
            engine.enqueue_concerned([name])
            return True

        if after_seconds > 0:
            job = Job((self.site.client, name), enqueue, Partition("requeue", None), "", Priority.REVOCATION)
            engine.scheduler.enqueue_after(job, after_seconds)
        else:
            engine.enqueue_concerned([name])

    def sessions_ended(self, tokens: dict[Login, int]) -> None:
        site = self.site
        site.engine.audit.sessions(site.record(self.cause, self.stored, self.stored), tokens, site.announce)

    def realm_ended(self, realm: Realm, tokens: int, sharing: Sequence["Reporter"], *, was_busy: bool) -> None:
        """Records this mapping's Event. The first of the mappings that share the logout also gets its audit line."""
        names = [reporter.site.name for reporter in sharing[:_MOST_MAPPINGS]]
        fields = {"users": [], "realm": realm.name, "tokens": tokens, "mappings": names, "mapping_count": len(sharing)}
        fields["complete"] = not was_busy
        caveat = (
            " The realm kept issuing tokens meanwhile, so a client that refreshes its token constantly may have kept "
            "its roles."
        )

        def text(subject: str) -> str:
            done = f"Invalidated {_counted(tokens, 'token')} of everyone in realm {quote(realm.name)}"
            return f"{done}, because users there lost a role of {subject}.{caveat if was_busy else ''}"

        notice = Notice("end-sessions", "ended", fields, "SessionsEnded", text, is_warning=was_busy)
        self._record(notice, with_line=self is sharing[0])

    def keys_ended(self, owner: UserKeys, keys: Sequence[ApiKey]) -> None:
        def text(subject: str) -> str:
            done = f"Invalidated {_counted(len(keys), 'API key')} of {_describe(owner.login)}"
            return f"{done}, who lost a role of {subject}: {quote([key.name for key in keys], 400)}."

        self._record_keys("ended", "ApiKeysEnded", text, owner.login, keys)

    def own_key_kept(self, owner: UserKeys, key: ApiKey) -> None:
        text = partial(_describe_own, f"API key {quote(key.name)} of {_describe(owner.login)} was", "this key")
        self._record_keys("skipped", "ApiKeysKept", text, owner.login, [key])

    def own_token_kept(self, login: Login) -> None:
        text = partial(_describe_own, f"The tokens of {_describe(login)} were", "one of them")
        self._record(Notice("end-sessions", "skipped", {"users": [login._asdict()], "tokens": 0}, "SessionsKept", text))

    def templates_hide_keys(self) -> None:
        def text(subject: str) -> str:
            cause = "its stored roles came from templates. Invalidate its users' keys with `rolemapper revoke`."
            return f"No API key was invalidated for {subject}, because {cause}"

        self._record(Notice("end-api-keys", "skipped", {"users": [], "api_keys": []}, "ApiKeysKept", text))

    def _record_keys(
        self, outcome: str, reason: str, text: Callable[[str], str], login: Login, keys: Sequence[ApiKey]
    ) -> None:
        listed = [{"id": key.id, "name": shorten(key.name, _LONGEST_KEY_NAME)} for key in keys]
        self._record(Notice("end-api-keys", outcome, {"users": [login._asdict()], "api_keys": listed}, reason, text))

    def _record(self, notice: Notice, *, with_line: bool = True) -> None:
        site = self.site
        record = site.record(self.cause, self.stored, self.stored)
        site.engine.audit.notice(record, notice, site.announce, with_line=with_line)


def _describe_own(what: str, which: str, subject: str) -> str:
    return (
        f"{what} not invalidated, although that user lost a role of {subject}, because the operator itself logs in "
        f"with {which}. Give the operator other credentials, and then run `rolemapper revoke`."
    )


def _describe(login: Login) -> str:
    return quote(f"{login.username} in {login.realm}")


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"
