# Users of the realm saml1 who are in the group self-service get one role for each group, with the group's name.
# Warning: anyone who can create a group named `superuser` at the identity provider can then grant that role.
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
