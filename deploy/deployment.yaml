# Generated from the chart by `make generate`.
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: "rolemapper"
  namespace: "rolemapper"
  labels:
    app.kubernetes.io/instance: rolemapper
    app.kubernetes.io/name: rolemapper
    app.kubernetes.io/version: 0.1.0
spec:
  replicas: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: "rolemapper"
      app.kubernetes.io/instance: "rolemapper"
  template:
    metadata:
      labels:
        app.kubernetes.io/instance: rolemapper
        app.kubernetes.io/name: rolemapper
        app.kubernetes.io/version: 0.1.0
    spec:
      serviceAccountName: "rolemapper"
      # A Service called elasticsearch or rolemapper would otherwise inject variables that look like settings.
      enableServiceLinks: false
      terminationGracePeriodSeconds: 10
      securityContext:
        runAsNonRoot: true
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: rolemapper
          image: "rolemapper:0.1.0"
          imagePullPolicy: IfNotPresent
          command: [rolemapper, run]
          env:
            - name: ROLEMAPPER_LEADER_ELECT
              value: "true"
            - name: ROLEMAPPER_LEASE_NAME
              value: "rolemapper"
            - name: ROLEMAPPER_LISTEN
              value: ":8080"
            - name: ROLEMAPPER_LOG_FORMAT
              value: "json"
            - name: ROLEMAPPER_LOG_LEVEL
              value: "info"
            - name: ROLEMAPPER_OWNER_ID
              value: "default"
            - name: ROLEMAPPER_SWEEP_SECONDS
              value: "30"
          envFrom:
            - secretRef:
                name: rolemapper-env
                optional: true
          ports:
            - name: metrics
              containerPort: 8080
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
            limits:
              memory: 256Mi
            requests:
              cpu: 20m
              memory: 128Mi
          securityContext:
            allowPrivilegeEscalation: false
            capabilities:
              drop:
              - ALL
            readOnlyRootFilesystem: true
            runAsGroup: 65532
          terminationMessagePolicy: FallbackToLogsOnError
          volumeMounts:
            - mountPath: /etc/rolemapper/files
              name: files
              readOnly: true
      volumes:
        - name: files
          secret:
            optional: true
            secretName: rolemapper-files
