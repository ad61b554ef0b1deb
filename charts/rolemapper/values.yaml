image:
  # No image is published. Build one with `make image`, push it, and name it here.
  repository: rolemapper
  # Default: the chart's appVersion.
  tag: ""
  # An image digest (sha256:...). When set, it is used instead of the tag.
  digest: ""
  pullPolicy: IfNotPresent
# For a private registry: [{name: my-pull-secret}].
imagePullSecrets: []

# The default connection, for RoleMappings that name no ElasticsearchConnection. If url and cloudId are both empty,
# there is no default connection.
# The Secrets must exist in the release's namespace. They are mounted as files, so rotating them needs no restart.
elasticsearch:
  # One URL, or a list of URLs of the same cluster.
  url: ""
  # An Elastic Cloud ID, instead of url.
  cloudId: ""
  auth:
    # The Secret with the credentials, which need the cluster privilege manage_security.
    secretName: ""
    # basic, apiKey or token.
    method: basic
    # For the method basic: the user name, if the Secret does not contain it.
    username: ""
    # The names of the keys in that Secret.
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
    # Skip verifying Elasticsearch's certificate. Do not use this in production.
    insecureSkipVerify: false

# Which other namespaces may use the default connection. The release's own namespace may do anything.
# Warning: a list, even an empty one, also applies to existing mappings. The operator removes those that it no longer
# allows.
# null also denies all other namespaces, but removes nothing. Example:
#   - namespaces: ["team-*"]
#     roles: ["{namespace}_*"]
#     names: ["{namespace}.*"]
#   - namespaces: [break-glass]
#     roles: [superuser]
#     maxDuration: 8h
tenants: null

# Identifies this operator in each mapping's ownership marker.
# Kubernetes clusters that share an Elasticsearch each need their own ID.
ownerId: default
# When changing ownerId, list the old one here until every mapping is Ready again.
previousOwnerIds: []

# Watch only these namespaces, with Roles instead of a ClusterRole. Default: all.
namespaces: []

# The seconds between sweeps. A sweep compares a connection's mappings with the resources, so this is also how long a
# change made directly in Elasticsearch can last.
sweepSeconds: 30

log:
  # json or text.
  format: json
  # debug, info, warning or error. The audit trail is written at every level.
  level: info

crds:
  # Install and upgrade the CRDs with the chart. They are kept when the release is uninstalled.
  # Set this to false for a second release in the same cluster.
  enabled: true

rbac:
  # Create the operator's own roles and bindings.
  create: true
  # The namespaces in which the operator may read the Secrets of ElasticsearchConnections.
  # null means the release's own namespace.
  secretNamespaces: null
  # Create the ClusterRoles <name>-viewer and <name>-editor, for you to bind. They are not aggregated into
  # Kubernetes' built-in roles.
  userRoles: true

serviceAccount:
  create: true
  # Default: the release's full name.
  name: ""
  annotations: {}

# One replica writes, and the others stand by.
replicas: 1

# These are enough for 10,000 mappings: see docs/concepts/performance.md.
# There is no CPU limit, because it would only slow the operator down when it has a backlog.
resources:
  requests:
    cpu: 20m
    memory: 128Mi
  limits:
    memory: 256Mi

# The admission webhook refuses an invalid spec when it is applied, and makes kubectl print the warnings.
# docs/reference/webhook.md describes the trade-offs.
webhook:
  enabled: false
  # The webhook's port, on both the pod and the Service. The API server must be able to reach it.
  port: 9443
  # If the webhook does not respond in this time, the API server accepts the change unchecked.
  timeoutSeconds: 3
  # If neither certManager nor secretName is set, the chart generates a certificate and keeps it across upgrades.
  # With Argo CD, you must set one of the two.
  certManager:
    enabled: false
    # {kind, name} of an issuer that fills in ca.crt. Default: a self-signed one.
    issuerRef: {}
  # An existing kubernetes.io/tls Secret for <name>-webhook.<namespace>.svc.
  secretName: ""
  # The CA of that Secret's certificate, as PEM. Default: the Secret's ca.crt, which `helm template` cannot look up.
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
  # serviceMonitor and prometheusRule need the Prometheus Operator's CRDs.
  # Prometheus usually selects them by a label, such as release, so add that label here.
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
# Labels for every object except the CRDs.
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

# These values are passed to the pod unchanged.
nodeSelector: {}
tolerations: []
affinity: {}
topologySpreadConstraints: []
priorityClassName: ""
extraEnv: []
extraEnvFrom: []
extraVolumes: []
extraVolumeMounts: []
