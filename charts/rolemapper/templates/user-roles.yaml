{{- if .Values.rbac.userRoles -}}
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: {{ include "rolemapper.fullname" . }}-viewer
  labels:
    {{- include "rolemapper.labels" (list . dict) | nindent 4 }}
rules:
  - apiGroups: [rolemapper.dev]
    resources: [rolemappings, elasticsearchroles, elasticsearchconnections]
    verbs: [get, list, watch]
---
# Not aggregated into edit or admin: in a connection's own namespace, a RoleMapping can grant superuser.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: {{ include "rolemapper.fullname" . }}-editor
  labels:
    {{- include "rolemapper.labels" (list . dict) | nindent 4 }}
rules:
  - apiGroups: [rolemapper.dev]
    resources: [rolemappings, elasticsearchroles]
    verbs: [get, list, watch, create, update, patch, delete, deletecollection]
{{- end }}
