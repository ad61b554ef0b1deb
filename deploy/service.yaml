# Generated from the chart by `make generate`.
---
apiVersion: v1
kind: Service
metadata:
  name: "rolemapper-metrics"
  namespace: "rolemapper"
  labels:
    app.kubernetes.io/instance: rolemapper
    app.kubernetes.io/name: rolemapper
    app.kubernetes.io/version: 0.1.0
spec:
  selector:
    app.kubernetes.io/name: "rolemapper"
    app.kubernetes.io/instance: "rolemapper"
  ports:
    - name: metrics
      port: 8080
      targetPort: metrics
