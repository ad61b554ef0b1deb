{{- /* Templated, because Helm never upgrades what is in a chart's crds/ folder. */}}
{{- if .Values.crds.enabled }}
{{ .Files.Get "files/crds.yaml" }}
{{- end }}
