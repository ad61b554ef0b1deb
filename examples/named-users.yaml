# Two people, by name, get `editor` and `monitoring_user`. User names are case-sensitive.
apiVersion: rolemapper.dev/v1
kind: RoleMapping
metadata:
  name: named-users
spec:
  roles: [editor, monitoring_user]
  rules:
    field: {username: [ana, ben]}
