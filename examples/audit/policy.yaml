# An audit policy for the Kubernetes API server, which records who changes rolemapper's resources.
# If you already have a policy, put this rule before any rule that would match the same requests.
apiVersion: audit.k8s.io/v1
kind: Policy
omitStages: [RequestReceived]
omitManagedFields: true
rules:
  # The response has the resource's UID and generation, which the operator's audit lines have too.
  # These resources hold no credentials: a connection only names its Secrets.
  - level: RequestResponse
    verbs: [create, update, patch, delete, deletecollection]
    resources:
      - group: rolemapper.dev
        resources: [rolemappings, elasticsearchroles, elasticsearchconnections]
