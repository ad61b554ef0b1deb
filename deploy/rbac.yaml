# Generated from the chart by `make generate`.
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: "rolemapper:rolemapper:resources"
  labels:
    app.kubernetes.io/instance: rolemapper
    app.kubernetes.io/name: rolemapper
    app.kubernetes.io/version: 0.1.0
rules:
  # patch is for the finalizer and the annotation. The operator never writes a spec.
  - apiGroups: [rolemapper.dev]
    resources: [rolemappings, elasticsearchroles, elasticsearchconnections]
    verbs: [get, list, watch, patch]
  - apiGroups: [rolemapper.dev]
    resources: [rolemappings/status, elasticsearchroles/status, elasticsearchconnections/status]
    verbs: [patch]
  - apiGroups: [""]
    resources: [events]
    verbs: [create, patch]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: "rolemapper:rolemapper:resources"
  labels:
    app.kubernetes.io/instance: rolemapper
    app.kubernetes.io/name: rolemapper
    app.kubernetes.io/version: 0.1.0
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: ClusterRole
  name: "rolemapper:rolemapper:resources"
subjects:
  - kind: ServiceAccount
    name: "rolemapper"
    namespace: "rolemapper"
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: "rolemapper:rolemapper:secrets"
  namespace: "rolemapper"
  labels:
    app.kubernetes.io/instance: rolemapper
    app.kubernetes.io/name: rolemapper
    app.kubernetes.io/version: 0.1.0
rules:
  - apiGroups: [""]
    resources: [secrets]
    verbs: [get]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: "rolemapper:rolemapper:lease"
  namespace: "rolemapper"
  labels:
    app.kubernetes.io/instance: rolemapper
    app.kubernetes.io/name: rolemapper
    app.kubernetes.io/version: 0.1.0
rules:
  # Kubernetes cannot limit create to a name.
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    verbs: [create]
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    resourceNames: ["rolemapper"]
    verbs: [get, update]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: "rolemapper:rolemapper:secrets"
  namespace: "rolemapper"
  labels:
    app.kubernetes.io/instance: rolemapper
    app.kubernetes.io/name: rolemapper
    app.kubernetes.io/version: 0.1.0
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: Role
  name: "rolemapper:rolemapper:secrets"
subjects:
  - kind: ServiceAccount
    name: "rolemapper"
    namespace: "rolemapper"
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: "rolemapper:rolemapper:lease"
  namespace: "rolemapper"
  labels:
    app.kubernetes.io/instance: rolemapper
    app.kubernetes.io/name: rolemapper
    app.kubernetes.io/version: 0.1.0
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: Role
  name: "rolemapper:rolemapper:lease"
subjects:
  - kind: ServiceAccount
    name: "rolemapper"
    namespace: "rolemapper"
