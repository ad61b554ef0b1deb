"""Both clients against servers of their own. `make test-image-python` runs these under a stricter Python."""

import datetime
import json

import pytest
import trustme
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization

from rolemapper.elasticsearch.client import Client
from rolemapper.elasticsearch.endpoint import Endpoint
from rolemapper.kube.api import Api, ApiError
from rolemapper.kube.auth.kubeconfig import Source
from rolemapper.models.reasons import Failure
from tests.lab.certificates import Certificates
from tests.lab.proxy import GENUINE, Proxy

PAST = datetime.datetime(2020, 1, 1, tzinfo=datetime.UTC)


def without_key_usage(authority):
    """The same authority, as older clusters and elasticsearch-certutil write it."""
    strict = x509.load_pem_x509_certificate(authority.cert_pem.bytes())
    key = serialization.load_pem_private_key(authority.private_key_pem.bytes(), None)
    builder = x509.CertificateBuilder(
        strict.issuer, strict.subject, key.public_key(), 1, PAST, strict.not_valid_after_utc
    )
    lax = builder.add_extension(x509.BasicConstraints(ca=True, path_length=None), critical=False)
    return lax.sign(key, hashes.SHA256()).public_bytes(serialization.Encoding.PEM)


def ask_kubernetes(url, trusted):
    config = {
        "current-context": "a",
        "contexts": [{"name": "a", "context": {"cluster": "a"}}],
        "clusters": [{"name": "a", "cluster": {"server": url, "certificate-authority": trusted.name}}],
    }
    trusted.with_name("config").write_text(json.dumps(config, indent="\t"))
    return Api(Source(trusted.with_name("config"))).call("GET", "/version")


def ask_elasticsearch(url, trusted):
    return Client(Endpoint((url,), authorities=trusted.read_text())).read()


@pytest.fixture
def certificates(tmp_path):
    return Certificates(tmp_path)


@pytest.fixture
def server(certificates):
    server = Proxy(None, certificates)
    server.fault = lambda call: call.answer(200, b"{}", GENUINE)
    yield server
    server.stop()


@pytest.mark.parametrize("ask", [ask_kubernetes, ask_elasticsearch])
def test_a_lax_authority_is_accepted_but_the_chain_the_dates_and_the_name_are_checked(
    ask, certificates, server, tmp_path
):
    (trusted := tmp_path / "lax.crt").write_bytes(without_key_usage(certificates.authority))
    assert ask(server.url, trusted) == {}
    for words, options in (
        ("expired", {"not_before": PAST, "not_after": PAST + datetime.timedelta(days=1)}),
        ("IP address", {"hosts": ["other.example"]}),
    ):
        server.present(certificates.issue("wrong", **options))
        with pytest.raises((ApiError, Failure), match=words):
            ask(server.url, trusted)
    server.present(certificates.server)
    trustme.CA().cert_pem.write_to_path(trusted)
    with pytest.raises((ApiError, Failure), match=r"not trusted|CERTIFICATE_VERIFY_FAILED"):
        ask(server.url, trusted)


@pytest.mark.parametrize("ask", [ask_kubernetes, ask_elasticsearch])
def test_an_intermediate_authority_will_do(ask, certificates, server, tmp_path):
    certificates.authority = certificates.authority.create_child_ca()
    certificates.authority.cert_pem.write_to_path(trusted := tmp_path / "intermediate.crt")
    server.present(certificates.issue("leaf"))
    assert ask(server.url, trusted) == {}
