# The user oncall gets `kibana_admin`, and so does every member of one LDAP group.
# DNs are compared without regard to case or spacing.
apiVersion: rolemapper.dev/v1
kind: RoleMapping
metadata:
  name: user-or-group
spec:
  roles: [kibana_admin]
  rules:
    any:
      - field: {username: oncall}
      - field: {groups: "cn=platform,ou=groups,dc=example,dc=com"}
