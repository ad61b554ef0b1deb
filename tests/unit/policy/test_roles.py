import pytest

from rolemapper.kinds.rolemapping.role_names import RoleNames


def nearest(role, *names):
    return RoleNames(names).nearest(role, lambda name: True)


@pytest.mark.parametrize(
    ("missing", "meant"),
    [
        ("kibana_admn", "kibana_admin"),
        ("kibna_admn", "kibana_admin"),
        ("kibanaadmn", "kibana_admin"),
        ("Kibana-Admin", "kibana_admin"),
        ("admin_kibana", "kibana_admin"),
        ("super_user", "superuser"),
        ("veiwer", "viewer"),
        ("editer", "editor"),
        ("log_reader", "logs_reader"),
        ("logs_read", "logs_reader"),
        ("ser_write", "sre_write"),
        ("moniterring_user", "monitoring_user"),
        ("teir1_read", "tier1_read"),
    ],
)
def test_a_typo_gets_a_suggestion(missing, meant):
    assert nearest(missing, meant, "other") == meant


@pytest.mark.parametrize(
    ("missing", "other"),
    [
        ("risk_write", "sre_write"),
        ("risk_write", "disk_write"),
        ("hr_dashboards_read", "pr_dashboards_read"),
        ("team_a_admin", "team_b_admin"),
        ("teama_admin", "team_b_admin"),
        ("tier1_read", "tier2_read"),
        ("tier1_read", "tier10_read"),
        ("payments_reader", "payments_writer"),
        ("payments_read", "payments_read_all"),
        ("internal_read", "external_read"),
        ("prod_logs", "preprod_logs"),
        ("user", "superuser"),
    ],
)
def test_a_different_role_that_shares_a_word_is_not_suggested(missing, other):
    assert nearest(missing, other) is None


def test_a_different_role_that_looks_closer_does_not_hide_the_typo():
    assert nearest("team_a_readr", "team_b_readr", "Team-A-Reader") == "Team-A-Reader"
