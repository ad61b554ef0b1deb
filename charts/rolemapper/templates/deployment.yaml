{{- $files := include "rolemapper.files" . | fromYaml }}
{{- $webhook := include "rolemapper.webhook" . | fromYaml }}
{{- $overridden := dict }}
{{- range .Values.extraEnv }}{{ $_ := set $overridden .name true }}{{ end -}}
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "rolemapper.metadata" (list . "" dict) | nindent 2 }}
  {{- with .Values.deploymentAnnotations }}
  annotations:
    {{- toYaml . | nindent 4 }}
  {{- end }}
spec:
  replicas: {{ .Values.replicas }}
  selector:
    matchLabels:
      {{- include "rolemapper.selectorLabels" . | nindent 6 }}
  template:
    metadata:
      labels:
        {{- include "rolemapper.labels" (list . .Values.podLabels) | nindent 8 }}
      {{- with .Values.podAnnotations }}
      annotations:
        {{- toYaml . | nindent 8 }}
      {{- end }}
    spec:
      serviceAccountName: {{ include "rolemapper.serviceAccount" . | quote }}
      # A Service called elasticsearch or rolemapper would otherwise inject variables that look like settings.
      enableServiceLinks: false
      terminationGracePeriodSeconds: 10
      securityContext:
        {{- toYaml .Values.podSecurityContext | nindent 8 }}
      containers:
        - name: rolemapper
          {{- with .Values.image }}
          image: "{{ .repository }}{{ if .digest }}@{{ .digest }}{{ else }}:{{ .tag | default $.Chart.AppVersion }}{{ end }}"
          imagePullPolicy: {{ .pullPolicy }}
          {{- end }}
          command: [rolemapper, run]
          env:
            {{- range $name, $value := include "rolemapper.settings" . | fromYaml }}
            {{- if and $value (not (hasKey $overridden $name)) }}
            - name: {{ $name }}
              value: {{ $value | replace "$" "$$" | quote }}
            {{- end }}
            {{- end }}
            {{- range $name, $_ := $files }}
            {{- if not (hasKey $overridden $name) }}
            - name: {{ $name }}
              value: /etc/rolemapper/elasticsearch/{{ include "rolemapper.fileName" $name }}
            {{- end }}
            {{- end }}
            {{- with .Values.extraEnv }}
            {{- toYaml . | nindent 12 }}
            {{- end }}
          {{- with .Values.extraEnvFrom }}
          envFrom:
            {{- toYaml . | nindent 12 }}
          {{- end }}
          ports:
            - name: metrics
              containerPort: {{ .Values.metrics.port }}
            {{- with $webhook }}
            - name: webhook
              containerPort: {{ .port }}
            {{- end }}
          startupProbe:
            httpGet: {path: /healthz, port: metrics}
            periodSeconds: 2
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /healthz, port: metrics}
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: metrics}
            periodSeconds: 5
            timeoutSeconds: 5
          resources:
            {{- toYaml .Values.resources | nindent 12 }}
          securityContext:
            {{- toYaml .Values.securityContext | nindent 12 }}
          terminationMessagePolicy: FallbackToLogsOnError
          {{- if or $files $webhook .Values.extraVolumeMounts }}
          volumeMounts:
            {{- if $files }}
            - name: elasticsearch
              mountPath: /etc/rolemapper/elasticsearch
              readOnly: true
            {{- end }}
            {{- if $webhook }}
            - name: webhook
              mountPath: /etc/rolemapper/webhook
              readOnly: true
            {{- end }}
            {{- with .Values.extraVolumeMounts }}
            {{- toYaml . | nindent 12 }}
            {{- end }}
          {{- end }}
      {{- if or $files $webhook .Values.extraVolumes }}
      volumes:
        {{- if $files }}
        # One volume, so that a user name and its password, or a certificate and its key, change together.
        - name: elasticsearch
          projected:
            sources:
              {{- range $name, $source := $files }}
              - secret:
                  name: {{ first $source | quote }}
                  items:
                    - key: {{ last $source | quote }}
                      path: {{ include "rolemapper.fileName" $name }}
              {{- end }}
        {{- end }}
        {{- with $webhook }}
        - name: webhook
          secret:
            secretName: {{ quote .secret }}
        {{- end }}
        {{- with .Values.extraVolumes }}
        {{- toYaml . | nindent 8 }}
        {{- end }}
      {{- end }}
      {{- range $key := list "imagePullSecrets" "nodeSelector" "tolerations" "affinity" "topologySpreadConstraints" "priorityClassName" }}
      {{- with get $.Values $key }}
      {{- dict $key . | toYaml | nindent 6 }}
      {{- end }}
      {{- end }}
