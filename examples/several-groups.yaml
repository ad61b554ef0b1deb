# Members of ops or of sre get `ingest_admin`. One of the listed groups is enough.
apiVersion: rolemapper.dev/v1
kind: RoleMapping
metadata:
  name: several-groups
spec:
  roles: [ingest_admin]
  rules:
    field: {groups: [ops, sre]}
