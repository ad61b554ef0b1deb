import pytest

from rolemapper.kube.auth.kubeconfig import Cluster
from rolemapper.kube.auth.proxies import proxy_for


@pytest.mark.parametrize(
    ("host", "no_proxy", "exempt"),
    [
        ("api.example.com", "example.com", True),
        ("example.com", "EXAMPLE.com:443", True),
        ("example.com", ".example.com", False),
        ("api.example.com", "a, *.example.com", True),
        ("badexample.com", "example.com", False),
        ("example.com:6443", "example.com:443", False),
        ("example.com.", "", False),
        ("example.com", "*", True),
        ("10.1.2.3", "10.0.0.0/8", True),
        ("10.1.2.3", "2.3", False),
        ("[fd00::1]:6443", "[fd00::1]:6443", True),
        ("[fd00::1]", "10.0.0.0/8,fd00::/8", True),
        ("localhost", "", True),
        ("[::1]", "", True),
    ],
)
def test_no_proxy_is_read_as_go_reads_it(monkeypatch, host, no_proxy, exempt):
    monkeypatch.setenv("HTTPS_PROXY", "proxy.example.com:3128")
    monkeypatch.setenv("NO_PROXY", no_proxy)
    monkeypatch.delenv("no_proxy", raising=False)
    assert (proxy_for(Cluster.model_validate({"server": f"https://{host}"})) is None) == exempt
