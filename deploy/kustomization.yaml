# Holds neither the CRDs (see crds/) nor the Namespace, so that `kubectl delete -k` revokes nobody's access.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - serviceaccount.yaml
  - rbac.yaml
  - user-roles.yaml
  - deployment.yaml
  - service.yaml
images:
  - name: rolemapper
    newName: rolemapper # The image that you built and pushed.
