# Installs the operator first, and then the mappings. Replace the repositories and the image with your own.
apiVersion: argoproj.io/v1alpha1
kind: Application
metadata:
  name: rolemapper
  namespace: argocd
  annotations:
    argocd.argoproj.io/sync-wave: "0"
spec:
  project: default
  source:
    repoURL: https://git.example.com/platform/rolemapper.git
    targetRevision: main
    path: charts/rolemapper
    helm:
      valuesObject:
        image: {repository: registry.example.com/rolemapper}
        elasticsearch:
          url: https://elasticsearch.example.com:9200
          auth: {secretName: elasticsearch}
  destination: {server: https://kubernetes.default.svc, namespace: rolemapper}
  syncPolicy:
    automated: {prune: true, selfHeal: true}
    syncOptions: [CreateNamespace=true]
---
# This Application has no resources-finalizer, so deleting it revokes nothing.
apiVersion: argoproj.io/v1alpha1
kind: Application
metadata:
  name: role-mappings
  namespace: argocd
  annotations:
    argocd.argoproj.io/sync-wave: "1"
spec:
  project: default
  source:
    repoURL: https://git.example.com/platform/access.git
    targetRevision: main
    # Keep a placeholder such as .gitkeep in this folder. If the folder is removed from Git, nothing is revoked.
    path: mappings
    # Without recurse, a file in a subfolder is ignored.
    directory: {recurse: true}
  destination: {server: https://kubernetes.default.svc, namespace: rolemapper}
  syncPolicy:
    # Removing a file from Git takes its roles away. Without allowEmpty, removing the last file would not.
    automated: {prune: true, selfHeal: true, allowEmpty: true}
    # Never add PruneLast: after a rename, nothing would be deleted again.
    syncOptions: [ServerSideApply=true]
    # Retry, in case the CRDs are not installed yet. Without refresh, Argo CD keeps retrying a bad commit, and later
    # commits wait.
    # Before Argo CD 3.2 there is no refresh, so remove this line.
    retry: {limit: 10, refresh: true}
