# Generated from the chart by `make generate`.
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: rolemapper-viewer
  labels:
    app.kubernetes.io/instance: rolemapper
    app.kubernetes.io/name: rolemapper
    app.kubernetes.io/version: 0.1.0
rules:
  - apiGroups: [rolemapper.dev]
    resources: [rolemappings, elasticsearchroles, elasticsearchconnections]
    verbs: [get, list, watch]
---
# Not aggregated into edit or admin: in a connection's own namespace, a RoleMapping can grant superuser.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: rolemapper-editor
  labels:
    app.kubernetes.io/instance: rolemapper
    app.kubernetes.io/name: rolemapper
    app.kubernetes.io/version: 0.1.0
rules:
  - apiGroups: [rolemapper.dev]
    resources: [rolemappings, elasticsearchroles]
    verbs: [get, list, watch, create, update, patch, delete, deletecollection]
