apiVersion: v2
name: rolemapper
description: A Kubernetes operator for Elasticsearch roles and role mappings
type: application
version: 0.1.0
appVersion: 0.1.0
# The chart needs 1.29.1, which templates/kubeversion.yaml enforces. To say so here would break `helm template` in
# Helm 3.14, which assumes 1.29.0.
kubeVersion: ">=1.29.0-0"
keywords: [elasticsearch, rbac, operator]
