{{- define "rolemapper.name" -}}
{{ .Values.nameOverride | default .Chart.Name | trunc 63 | trimSuffix "-" }}
{{- end }}

{{/* Short enough to take a suffix such as -metrics. */}}
{{- define "rolemapper.fullname" -}}
{{- $name := include "rolemapper.name" . }}
{{- $full := ternary .Release.Name (printf "%s-%s" .Release.Name $name) (contains $name .Release.Name) }}
{{- .Values.fullnameOverride | default $full | trunc 53 | trimSuffix "-" }}
{{- end }}

{{/* For objects outside the release's namespace, which a release of the same name elsewhere must not share. */}}
{{- define "rolemapper.globalName" -}}
{{ .Release.Namespace }}:{{ include "rolemapper.fullname" . }}
{{- end }}

{{- define "rolemapper.serviceAccount" -}}
{{- if and (not .Values.serviceAccount.create) (not .Values.serviceAccount.name) }}
{{- fail "serviceAccount.create is false, so set serviceAccount.name." }}
{{- end }}
{{- .Values.serviceAccount.name | default (include "rolemapper.fullname" .) }}
{{- end }}

{{- define "rolemapper.selectorLabels" -}}
app.kubernetes.io/name: {{ include "rolemapper.name" . | quote }}
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end }}

{{/* Takes (list $ extraLabels). The selector's labels cannot be overridden. */}}
{{- define "rolemapper.labels" -}}
{{- $root := first . }}
{{- $standard := dict "app.kubernetes.io/version" $root.Chart.AppVersion "app.kubernetes.io/managed-by" $root.Release.Service }}
{{- merge (include "rolemapper.selectorLabels" $root | fromYaml) (last .) $root.Values.commonLabels $standard | toYaml }}
{{- end }}

{{/* Takes (list $ nameSuffix extraLabels). */}}
{{- define "rolemapper.metadata" -}}
{{- $root := first . -}}
name: {{ printf "%s%s" (include "rolemapper.fullname" $root) (index . 1) | quote }}
namespace: {{ $root.Release.Namespace | quote }}
labels:
  {{- include "rolemapper.labels" (list $root (last .)) | nindent 2 }}
{{- end }}

{{/* The webhook's values, or nothing if it is off. `helm upgrade --reuse-values` from an earlier chart has no defaults. */}}
{{- define "rolemapper.webhook" -}}
{{- if (.Values.webhook).enabled }}
{{- $name := printf "%s-webhook" (include "rolemapper.fullname" .) }}
{{- $webhook := merge (deepCopy .Values.webhook) (dict "port" 9443 "timeoutSeconds" 3 "certManager" dict "name" $name) }}
{{- if and $webhook.certManager.enabled (or $webhook.secretName $webhook.caBundle) }}
{{- fail "webhook.certManager makes the Secret and its CA: unset webhook.secretName and webhook.caBundle." }}
{{- else if and $webhook.caBundle (not $webhook.secretName) }}
{{- fail "webhook.caBundle is the CA of an existing Secret: set webhook.secretName too." }}
{{- else if eq (int $webhook.port) (int .Values.metrics.port) }}
{{- fail "webhook.port and metrics.port are the same: change one." }}
{{- end }}
{{- /* cert-manager's Secret has its own name, because Helm deletes the chart's Secret when you switch over. */}}
{{- $made := printf "%s-%s" $name (ternary "tls" "issued" (empty $webhook.certManager.enabled)) }}
{{- set $webhook "secret" ($webhook.secretName | default $made) | toYaml }}
{{- end }}
{{- end }}

{{/* The operator's settings, as a map. */}}
{{- define "rolemapper.settings" -}}
ROLEMAPPER_LISTEN: ":{{ .Values.metrics.port }}"
ROLEMAPPER_LEADER_ELECT: "true"
ROLEMAPPER_LEASE_NAME: {{ include "rolemapper.fullname" . | quote }}
ROLEMAPPER_LOG_FORMAT: {{ .Values.log.format | quote }}
ROLEMAPPER_LOG_LEVEL: {{ .Values.log.level | quote }}
ROLEMAPPER_SWEEP_SECONDS: {{ .Values.sweepSeconds | quote }}
ROLEMAPPER_OWNER_ID: {{ .Values.ownerId | quote }}
ROLEMAPPER_PREVIOUS_OWNER_IDS: {{ join "," .Values.previousOwnerIds | quote }}
ROLEMAPPER_NAMESPACES: {{ join "," .Values.namespaces | quote }}
{{- with include "rolemapper.webhook" . | fromYaml }}
ROLEMAPPER_WEBHOOK_LISTEN: ":{{ .port }}"
ROLEMAPPER_WEBHOOK_CERT_FILE: /etc/rolemapper/webhook/tls.crt
ROLEMAPPER_WEBHOOK_KEY_FILE: /etc/rolemapper/webhook/tls.key
{{- end }}
{{- if kindIs "slice" .Values.tenants }}
ROLEMAPPER_TENANTS: {{ toJson .Values.tenants | quote }}
{{- end }}
{{- with .Values.elasticsearch }}
{{- if and .url .cloudId }}
{{- fail "Set only one of elasticsearch.url and elasticsearch.cloudId." }}
{{- else if and (not (or .url .cloudId)) (or .auth.secretName .tls.caSecretName .tls.clientCertSecretName) }}
{{- fail "elasticsearch names a Secret, but no address: set elasticsearch.url or elasticsearch.cloudId." }}
{{- else if and (or .url .cloudId) (not (or .auth.secretName .tls.clientCertSecretName $.Values.extraEnv $.Values.extraEnvFrom)) }}
{{- fail "elasticsearch has an address, but no credentials: set elasticsearch.auth.secretName." }}
{{- end }}
ELASTICSEARCH_URL: {{ join "," .url | quote }}
ELASTICSEARCH_CLOUD_ID: {{ .cloudId | quote }}
{{- if and .auth.secretName (eq .auth.method "basic") }}
ELASTICSEARCH_USERNAME: {{ .auth.username | quote }}
{{- end }}
{{- if .tls.insecureSkipVerify }}
ELASTICSEARCH_INSECURE_SKIP_VERIFY: "true"
{{- end }}
{{- end }}
{{- end }}

{{/* The settings that are files: for each variable, the Secret and the key that it comes from. */}}
{{- define "rolemapper.files" -}}
{{- with .Values.elasticsearch.auth }}
{{- if and .secretName (eq .method "basic") }}
{{- if not .username }}
ELASTICSEARCH_USERNAME_FILE: {{ list .secretName .usernameKey | toJson }}
{{- end }}
ELASTICSEARCH_PASSWORD_FILE: {{ list .secretName .passwordKey | toJson }}
{{- else if and .secretName (eq .method "apiKey") }}
ELASTICSEARCH_API_KEY_FILE: {{ list .secretName .apiKeyKey | toJson }}
{{- else if .secretName }}
ELASTICSEARCH_TOKEN_FILE: {{ list .secretName .tokenKey | toJson }}
{{- end }}
{{- end }}
{{- with .Values.elasticsearch.tls }}
{{- if .caSecretName }}
ELASTICSEARCH_CA_FILE: {{ list .caSecretName .caKey | toJson }}
{{- end }}
{{- if .clientCertSecretName }}
ELASTICSEARCH_CLIENT_CERT_FILE: {{ list .clientCertSecretName "tls.crt" | toJson }}
ELASTICSEARCH_CLIENT_KEY_FILE: {{ list .clientCertSecretName "tls.key" | toJson }}
{{- end }}
{{- end }}
{{- end }}

{{- define "rolemapper.fileName" -}}
{{ . | trimPrefix "ELASTICSEARCH_" | trimSuffix "_FILE" | lower }}
{{- end }}
