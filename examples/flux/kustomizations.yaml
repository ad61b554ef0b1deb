# The operator first, then the mappings. ./operator holds rolemapper.yaml.
apiVersion: kustomize.toolkit.fluxcd.io/v1
kind: Kustomization
metadata: {name: rolemapper, namespace: flux-system}
spec:
  sourceRef: {kind: GitRepository, name: flux-system}
  path: ./operator
  interval: 10m
  prune: true
  wait: true
---
apiVersion: kustomize.toolkit.fluxcd.io/v1
kind: Kustomization
metadata: {name: role-mappings, namespace: flux-system}
spec:
  dependsOn: [{name: rolemapper}]
  sourceRef: {kind: GitRepository, name: flux-system}
  path: ./mappings
  targetNamespace: rolemapper
  interval: 10m
  # Removing a file from Git takes its roles away, but deleting this Kustomization revokes nothing.
  prune: true
  deletionPolicy: Orphan
  # Goes red when a mapping stalls, and names it. For the cause: kubectl get rolemappings --all-namespaces
  wait: true
  timeout: 2m
