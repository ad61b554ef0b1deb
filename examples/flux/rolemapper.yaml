# Installs the operator. Replace the repository and the image with your own.
apiVersion: source.toolkit.fluxcd.io/v1
kind: GitRepository
metadata: {name: rolemapper, namespace: flux-system}
spec:
  url: https://git.example.com/platform/rolemapper.git
  ref: {branch: main}
  interval: 10m
---
apiVersion: helm.toolkit.fluxcd.io/v2
kind: HelmRelease
metadata: {name: rolemapper, namespace: flux-system}
spec:
  releaseName: rolemapper
  targetNamespace: rolemapper
  interval: 10m
  install: {createNamespace: true}
  chart:
    spec:
      chart: charts/rolemapper
      # Without this setting, a commit is ignored unless it changes the chart's version.
      reconcileStrategy: Revision
      sourceRef: {kind: GitRepository, name: rolemapper}
  values:
    image: {repository: registry.example.com/rolemapper}
    elasticsearch:
      url: https://elasticsearch.example.com:9200
      auth: {secretName: elasticsearch}
