# Users of the realm ldap1 at any depth below ou=finance get `finance_reader`.
apiVersion: rolemapper.dev/v1
kind: RoleMapping
metadata:
  name: ldap-subtree
spec:
  roles: [finance_reader]
  rules:
    all:
      - field: {realm.name: ldap1}
      - field: {dn: "*,ou=finance,dc=example,dc=com"}
