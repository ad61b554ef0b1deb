{{- if .Values.podDisruptionBudget.enabled }}
{{- if lt (int .Values.replicas) 2 }}
{{- fail "podDisruptionBudget.enabled with one replica would block every node drain: set replicas to 2." }}
{{- end -}}
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  {{- include "rolemapper.metadata" (list . "" dict) | nindent 2 }}
spec:
  minAvailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      {{- include "rolemapper.selectorLabels" . | nindent 6 }}
{{- end }}
