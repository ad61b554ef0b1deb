# Everyone who logs in through the realm ldap1 gets `reporting_user`.
apiVersion: rolemapper.dev/v1
kind: RoleMapping
metadata:
  name: realm
spec:
  roles: [reporting_user]
  rules:
    field: {realm.name: ldap1}
