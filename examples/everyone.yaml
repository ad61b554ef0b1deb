# Everyone who logs in through an external realm gets `viewer`.
# The status carries a warning, since a rule that matches everyone is usually a mistake.
apiVersion: rolemapper.dev/v1
kind: RoleMapping
metadata:
  name: everyone
spec:
  roles: [viewer]
  rules:
    field: {username: "*"}
  metadata:
    ticket: SEC-104 # This metadata is stored with the mapping.
