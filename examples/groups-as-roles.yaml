# Users of the realm saml1 who are in the group self-service get a role for each of their groups, named as the group is.
# Whoever can name a group `superuser` at the identity provider can then hand that role out.
apiVersion: rolemapper.dev/v1
kind: RoleMapping
metadata:
  name: groups-as-roles
spec:
  roleTemplates:
    - template: {source: "{{#tojson}}groups{{/tojson}}"}
      format: json
  rules:
    all:
      - field: {realm.name: saml1}
      - field: {groups: self-service}
