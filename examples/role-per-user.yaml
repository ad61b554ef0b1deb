# Every user of the realm saml1 gets `sso_user`, and a role of their own: ana gets `home_ana`.
apiVersion: rolemapper.dev/v1
kind: RoleMapping
metadata:
  name: role-per-user
spec:
  roleTemplates:
    - template: {source: sso_user}
    - template: {source: "home_{{username}}"}
  rules:
    field: {realm.name: saml1}
