# The roles that each user must get, and must never get, from the examples. Check them with:
#   rolemapper test -f examples/ --users examples/ci/users.yaml
- username: ana
  realm: saml1
  groups: [sre]
  roles: [viewer, editor, monitoring_user, ingest_admin, sso_user, home_ana]
- username: breakglass
  realm: ldap1
  roles: [viewer, reporting_user, superuser]
- username: breakglass
  realm: saml1
  never: [superuser]
- username: leaver
  realm: ldap1
  dn: cn=leaver,ou=admins,dc=example,dc=com
  metadata: {jwt_claim_end_date: "2026-03-31"}
  never: [superuser]
