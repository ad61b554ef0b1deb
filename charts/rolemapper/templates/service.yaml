apiVersion: v1
kind: Service
metadata:
  {{- include "rolemapper.metadata" (list . "-metrics" dict) | nindent 2 }}
spec:
  selector:
    {{- include "rolemapper.selectorLabels" . | nindent 4 }}
  ports:
    - name: metrics
      port: {{ .Values.metrics.port }}
      targetPort: metrics
