{{- with .Capabilities }}
{{- if semverCompare "<1.29.1-0" .KubeVersion.Version }}
{{- /* Only a real cluster lists kinds. With none, Helm 3.14 has merely assumed this version. */}}
{{- if or (.APIVersions.Has "v1/Pod") (not (hasPrefix "v3.14" .HelmVersion.Version)) }}
{{- fail "Kubernetes 1.29.0 overestimates the cost of the CRDs' validation rules, and refuses them. Upgrade to 1.29.1 or later." }}
{{- end }}
{{- end }}
{{- end }}
