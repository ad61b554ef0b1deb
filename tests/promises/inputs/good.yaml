apiVersion: rolemapper.dev/v1
kind: RoleMapping
metadata: {name: readers}
spec:
  roles: [viewer, editor]
  rules:
    all:
      - field: {realm.name: saml1}
      - except: {field: {groups: "contract*"}}
---
apiVersion: rolemapper.dev/v1
kind: RoleMapping
metadata: {name: everyone}
spec:
  roles: [guest]
  rules: {field: {username: "*"}}
---
apiVersion: rolemapper.dev/v1
kind: RoleMapping
metadata: {name: taken}
spec:
  roles: [viewer]
  rules: {field: {groups: SRE}}
