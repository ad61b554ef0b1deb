image:
  # No image is published. Build one with `make image`, push it, and name it here.
  repository: rolemapper
  # Default: the chart's appVersion.
  tag: ""
  # sha256:..., which wins over the tag.
  digest: ""
  pullPolicy: IfNotPresent
# For a private registry: [{name: my-pull-secret}].
imagePullSecrets: []

# The default connection, for RoleMappings that name no ElasticsearchConnection. Leave url and cloudId empty for none.
# Its Secrets must exist in the release's namespace. They are mounted as files, so rotating them needs no restart.
elasticsearch:
  # One URL, or a list of several of one cluster.
  url: ""
  # An Elastic Cloud ID, instead of url.
  cloudId: ""
  auth:
    # The Secret with the credentials, which need the cluster privilege manage_security.
    secretName: ""
    # basic, apiKey or token.
    method: basic
    # For basic: the user name, if the Secret does not hold it.
    username: ""
    # The Secret's keys.
    usernameKey: username
    passwordKey: password
    apiKeyKey: apiKey
    tokenKey: token
  tls:
    # A Secret with the CA to trust, instead of the public authorities.
    caSecretName: ""
    caKey: ca.crt
    # A kubernetes.io/tls Secret with a client certificate.
    clientCertSecretName: ""
    # Accept any certificate. Not for production.
    insecureSkipVerify: false

# Which other namespaces may use the default connection. The release's own may do anything.
# A list, even an empty one, is also enforced on what is stored: mappings that it no longer covers are removed.
# null denies other namespaces too, but removes nothing.
#   - namespaces: ["team-*"]
#     roles: ["{namespace}_*"]
#     names: ["{namespace}.*"]
tenants: null

# Goes into each mapping's ownership marker. Kubernetes clusters that share an Elasticsearch each need their own.
ownerId: default
# When changing ownerId, list the old one here until every mapping is Ready again.
previousOwnerIds: []

# Watch only these namespaces, with Roles instead of a ClusterRole. Default: all.
namespaces: []

# How often each connection is compared with the resources, and so how long drift can last.
sweepSeconds: 30

log:
  # json or text.
  format: json
  # debug, info, warning or error. The audit trail is written at every level.
  level: info

crds:
  # Install and upgrade the CRDs with the chart. They survive an uninstall. Turn this off for a second release.
  enabled: true

rbac:
  # Create the operator's own roles and bindings.
  create: true
  # Where the operator may get Secrets, for ElasticsearchConnections. null means the release's own namespace.
  secretNamespaces: null
  # Create the ClusterRoles <name>-viewer and <name>-editor, for you to bind. Neither is aggregated.
  userRoles: true

serviceAccount:
  create: true
  # Default: the release's full name.
  name: ""
  annotations: {}

# One replica writes, and the others stand by.
replicas: 1

# Enough for 10,000 mappings: see docs/concepts/performance.md. A CPU limit would only slow a backlog down.
resources:
  requests:
    cpu: 20m
    memory: 128Mi
  limits:
    memory: 256Mi

# Refuses an invalid spec when it is applied, and prints the warnings. docs/reference/webhook.md says what that costs.
webhook:
  enabled: false
  # Of the pod and of the Service. The API server must be able to reach it.
  port: 9443
  # After this long, the API server lets the change in unchecked.
  timeoutSeconds: 3
  # With neither certManager nor secretName, the chart makes a certificate and keeps it. Argo CD needs one of the two.
  certManager:
    enabled: false
    # {kind, name} of an issuer that fills in ca.crt. Default: a self-signed one.
    issuerRef: {}
  # An existing kubernetes.io/tls Secret for <name>-webhook.<namespace>.svc.
  secretName: ""
  # Its CA, as PEM. Default: the Secret's ca.crt, which only a real Helm install can look up.
  caBundle: ""

podDisruptionBudget:
  # Needs two replicas or more.
  enabled: false

networkPolicy:
  enabled: false
  # Who may reach the metrics port, as a NetworkPolicy's `from`. Default: anyone.
  metricsFrom: []
  # Who may reach the webhook's port: the API server, usually as an ipBlock. Default: anyone.
  webhookFrom: []
  # Where the operator may connect: DNS, the API server and Elasticsearch. Narrow it with `to`.
  egress:
    - ports:
        - {port: 53, protocol: UDP}
        - {port: 53, protocol: TCP}
        # OpenShift's DNS.
        - {port: 5353, protocol: UDP}
        - {port: 5353, protocol: TCP}
        - {port: 443, protocol: TCP}
        - {port: 6443, protocol: TCP}
        - {port: 9200, protocol: TCP}
        - {port: 9243, protocol: TCP}

metrics:
  # Serves /metrics, /healthz and /readyz.
  port: 8080
  # These two need the Prometheus Operator's CRDs. Its selectors usually want a label, such as release.
  serviceMonitor:
    enabled: false
    interval: 30s
    labels: {}
  prometheusRule:
    enabled: false
    labels: {}
  # A ConfigMap for Grafana's dashboard sidecar.
  dashboard:
    enabled: false
    labels:
      grafana_dashboard: "1"

nameOverride: ""
fullnameOverride: ""
# For every object but the CRDs.
commonLabels: {}
deploymentAnnotations: {}
podLabels: {}
podAnnotations: {}

# These meet the restricted Pod Security Standard. The image runs with any user ID.
podSecurityContext:
  runAsNonRoot: true
  seccompProfile:
    type: RuntimeDefault
securityContext:
  # The image's group. Without this, the container can get group 0. It is not in podSecurityContext, where container
  # runtimes refuse a group without runAsUser. runAsUser is left unset, so that OpenShift can choose the user.
  runAsGroup: 65532
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities:
    drop: [ALL]

# Passed to the pod as they are.
nodeSelector: {}
tolerations: []
affinity: {}
topologySpreadConstraints: []
priorityClassName: ""
extraEnv: []
extraEnvFrom: []
extraVolumes: []
extraVolumeMounts: []
