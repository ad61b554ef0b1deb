# Installs the operator first, and then the mappings. The folder ./operator contains rolemapper.yaml.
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
  # The Kustomization fails when a RoleMapping stalls, and names that RoleMapping.
  # To see the cause, run: kubectl get rolemappings --all-namespaces
  wait: true
  timeout: 2m
