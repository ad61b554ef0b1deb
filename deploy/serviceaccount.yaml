# Generated from the chart by `make generate`.
---
apiVersion: v1
kind: ServiceAccount
metadata:
  name: "rolemapper"
  namespace: "rolemapper"
  labels:
    app.kubernetes.io/instance: rolemapper
    app.kubernetes.io/name: rolemapper
    app.kubernetes.io/version: 0.1.0
