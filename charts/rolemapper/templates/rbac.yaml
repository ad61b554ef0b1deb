{{- define "rolemapper.rules.resources" -}}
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
{{- end }}

{{- define "rolemapper.rules.secrets" -}}
- apiGroups: [""]
  resources: [secrets]
  verbs: [get]
{{- end }}

{{- define "rolemapper.rules.lease" -}}
# Kubernetes cannot limit create to a name.
- apiGroups: [coordination.k8s.io]
  resources: [leases]
  verbs: [create]
- apiGroups: [coordination.k8s.io]
  resources: [leases]
  resourceNames: [{{ include "rolemapper.fullname" . | quote }}]
  verbs: [get, update]
{{- end }}

{{- /* Takes (list $ rules namespace), and makes a role and its binding. With no namespace, they are cluster-wide. */}}
{{- define "rolemapper.grant" }}
{{- $root := first . }}
{{- $rules := index . 1 }}
{{- $namespace := last . }}
{{- $kind := ternary "ClusterRole" "Role" (empty $namespace) }}
{{- $name := printf "%s:%s" (include "rolemapper.globalName" $root) $rules }}
{{- range $suffix := list "" "Binding" }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ $kind }}{{ $suffix }}
metadata:
  name: {{ $name | quote }}
  {{- with $namespace }}
  namespace: {{ quote . }}
  {{- end }}
  labels:
    {{- include "rolemapper.labels" (list $root dict) | nindent 4 }}
{{- if $suffix }}
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: {{ $kind }}
  name: {{ $name | quote }}
subjects:
  - kind: ServiceAccount
    name: {{ include "rolemapper.serviceAccount" $root | quote }}
    namespace: {{ $root.Release.Namespace | quote }}
{{- else }}
rules:
  {{- include (printf "rolemapper.rules.%s" $rules) $root | nindent 2 }}
{{- end }}
{{- end }}
{{- end }}

{{- if .Values.rbac.create }}
{{- range .Values.namespaces | default (list "") }}
{{- include "rolemapper.grant" (list $ "resources" .) }}
{{- end }}
{{- $listed := .Values.rbac.secretNamespaces }}
{{- range ternary $listed (list .Release.Namespace) (kindIs "slice" $listed) }}
{{- include "rolemapper.grant" (list $ "secrets" .) }}
{{- end }}
{{- include "rolemapper.grant" (list . "lease" .Release.Namespace) }}
{{- end }}
