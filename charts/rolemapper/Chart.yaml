apiVersion: v2
name: rolemapper
description: A Kubernetes operator for Elasticsearch role mappings
type: application
version: 0.1.0
appVersion: 0.1.0
# The CRDs' validation rules are stable from 1.29, but 1.29.0 overestimates their cost.
kubeVersion: ">=1.29.1-0"
keywords: [elasticsearch, rbac, operator]
