apiVersion: rolemapper.dev/v1
kind: RoleMapping
metadata: {name: bad}
spec:
  roles: [viewer]
  rules: {all: []}
