{{- with $webhook := include "rolemapper.webhook" . | fromYaml }}
{{- $namespace := $.Release.Namespace }}
{{- $host := printf "%s.%s.svc" .name $namespace }}
{{- $authority := .caBundle | default "" | b64enc }}
{{- if .certManager.enabled }}
{{- if not .certManager.issuerRef }}
---
apiVersion: cert-manager.io/v1
kind: Issuer
metadata:
  {{- include "rolemapper.metadata" (list $ "-webhook" dict) | nindent 2 }}
spec:
  selfSigned: {}
{{- end }}
---
apiVersion: cert-manager.io/v1
kind: Certificate
metadata:
  {{- include "rolemapper.metadata" (list $ "-webhook" dict) | nindent 2 }}
spec:
  secretName: {{ quote .secret }}
  dnsNames: [{{ quote $host }}]
  # A self-signed certificate needs a subject, and the host's name may be too long for one.
  subject:
    organizations: [rolemapper]
  issuerRef: {{ .certManager.issuerRef | default (dict "kind" "Issuer" "name" .name) | toJson }}
{{- else if not $authority }}
{{- $data := (lookup "v1" "Secret" $namespace .secret).data | default dict }}
{{- if not .secretName }}
{{- if not (get $data "ca.crt") }}
{{- $ca := genCA "rolemapper-webhook" 3650 }}
{{- $issued := genSignedCert "rolemapper" nil (list $host) 3650 $ca }}
{{- $data = dict "ca.crt" (b64enc $ca.Cert) "tls.crt" (b64enc $issued.Cert) "tls.key" (b64enc $issued.Key) }}
{{- end }}
---
apiVersion: v1
kind: Secret
metadata:
  {{- include "rolemapper.metadata" (list $ "-webhook-tls" dict) | nindent 2 }}
type: kubernetes.io/tls
data:
  {{- toYaml $data | nindent 2 }}
{{- end }}
{{- $authority = get $data "ca.crt" | required (printf "No ca.crt was found in the Secret %s: set webhook.caBundle." .secret) }}
{{- end }}
---
apiVersion: v1
kind: Service
metadata:
  {{- include "rolemapper.metadata" (list $ "-webhook" dict) | nindent 2 }}
spec:
  selector:
    {{- include "rolemapper.selectorLabels" $ | nindent 4 }}
  ports:
    - name: webhook
      port: {{ .port }}
      targetPort: webhook
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingWebhookConfiguration
metadata:
  name: {{ printf "%s.%s" .name $namespace | quote }}
  labels:
    {{- include "rolemapper.labels" (list $ dict) | nindent 4 }}
  {{- if .certManager.enabled }}
  annotations:
    cert-manager.io/inject-ca-from: {{ printf "%s/%s" $namespace .name | quote }}
  {{- end }}
webhooks:
  {{- range list "rolemappings" "elasticsearchroles" "elasticsearchconnections" }}
  - name: {{ . }}.rolemapper.dev
    admissionReviewVersions: [v1]
    sideEffects: None
    # The reconcile enforces every rule anyway, and a revocation must not wait for the webhook.
    failurePolicy: Ignore
    timeoutSeconds: {{ $webhook.timeoutSeconds }}
    clientConfig:
      service:
        namespace: {{ quote $namespace }}
        name: {{ quote $webhook.name }}
        port: {{ $webhook.port }}
        path: /{{ . }}
      {{- with $authority }}
      caBundle: {{ . }}
      {{- end }}
    rules:
      - apiGroups: [rolemapper.dev]
        apiVersions: [v1]
        operations: [CREATE, UPDATE]
        resources: [{{ . }}]
        scope: Namespaced
    # These conditions keep the operator's own patches from waiting for the webhook.
    matchConditions:
      - name: spec-changed
        expression: oldObject == null || object.metadata.generation != oldObject.metadata.generation
    {{- with $.Values.namespaces }}
    namespaceSelector:
      matchExpressions:
        - key: kubernetes.io/metadata.name
          operator: In
          values: {{ toJson . }}
    {{- end }}
  {{- end }}
{{- end }}
