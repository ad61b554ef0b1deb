# The operator first, then the mappings. Replace the repositories and the image with your own.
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
# With no resources-finalizer, so that deleting this Application revokes nothing.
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
    # Keep a placeholder such as .gitkeep in it. If the folder leaves Git, nothing is revoked.
    path: mappings
    # Otherwise a file in a subfolder is ignored.
    directory: {recurse: true}
  destination: {server: https://kubernetes.default.svc, namespace: rolemapper}
  syncPolicy:
    # Removing a file from Git takes its roles away. Without allowEmpty, removing the last would not.
    automated: {prune: true, selfHeal: true, allowEmpty: true}
    # Never add PruneLast: after a rename, nothing would be deleted again.
    syncOptions: [ServerSideApply=true]
    # In case the CRDs are not there yet. Without refresh, a retry stays on its bad commit, and later ones wait.
    # Before Argo CD 3.2 there is no refresh, so remove this line.
    retry: {limit: 10, refresh: true}
