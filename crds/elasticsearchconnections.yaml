# Generated from the models by `make generate`.
---
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: elasticsearchconnections.rolemapper.dev
  annotations:
    helm.sh/resource-policy: keep
    argocd.argoproj.io/sync-options: Delete=false,Prune=false
    kustomize.toolkit.fluxcd.io/prune: disabled
spec:
  group: rolemapper.dev
  scope: Namespaced
  names:
    kind: ElasticsearchConnection
    plural: elasticsearchconnections
    singular: elasticsearchconnection
    shortNames:
    - esconn
    categories:
    - rolemapper
  versions:
  - name: v1
    served: true
    storage: true
    subresources:
      status: {}
    additionalPrinterColumns:
    - name: Ready
      type: string
      jsonPath: .status.conditions[?(@.type=="Ready")].status
    - name: Reason
      type: string
      jsonPath: .status.conditions[?(@.type=="Ready")].reason
    - name: Managed
      type: integer
      jsonPath: .status.mappings.managed
    - name: Unmanaged
      type: integer
      jsonPath: .status.mappings.unmanaged
    - name: Orphaned
      type: integer
      jsonPath: .status.mappings.orphaned
    - name: Age
      type: date
      jsonPath: .metadata.creationTimestamp
    - name: Message
      type: string
      jsonPath: .status.conditions[?(@.type=="Ready")].message
    schema:
      openAPIV3Schema:
        description: An ElasticsearchConnection says how to reach one Elasticsearch cluster, and which namespaces may map
          which roles in it.
        type: object
        required:
        - spec
        properties:
          apiVersion:
            type: string
          kind:
            type: string
          metadata:
            type: object
          spec:
            description: Where Elasticsearch is, how to log in to it, and who may use it.
            type: object
            x-kubernetes-validations:
            - message: set exactly one of urls, cloudId and eck
              rule: '[has(self.urls), has(self.cloudId), has(self.eck)].exists_one(given, given)'
            properties:
              urls:
                description: Addresses of one cluster, http or https. When one fails, the next is tried.
                maxItems: 16
                minItems: 1
                type: array
                items:
                  type: string
              cloudId:
                description: An Elastic Cloud deployment's Cloud ID.
                type: string
              eck:
                description: A cluster that ECK runs in this namespace. Its Service, its CA and its `elastic` user are used,
                  unless auth or tls says otherwise.
                required:
                - name
                type: object
                properties:
                  name:
                    description: The Elasticsearch resource's name.
                    type: string
              auth:
                description: Credentials that have the cluster privilege `manage_security`.
                type: object
                x-kubernetes-validations:
                - message: set username with passwordSecretRef, or apiKeySecretRef alone, or tokenSecretRef alone
                  rule: '[has(self.passwordSecretRef), has(self.apiKeySecretRef), has(self.tokenSecretRef)].exists_one(given,
                    given) && has(self.username) == has(self.passwordSecretRef)'
                properties:
                  username:
                    description: The user to log in as, with passwordSecretRef.
                    type: string
                  passwordSecretRef:
                    description: That user's password.
                    required: &id001
                    - name
                    - key
                    type: object
                    properties:
                      name:
                        description: A Secret in the connection's own namespace.
                        type: string
                      key:
                        description: The key in that Secret.
                        type: string
                  apiKeySecretRef:
                    description: An API key, encoded or as `id:key`.
                    required: *id001
                    type: object
                    properties:
                      name:
                        description: A Secret in the connection's own namespace.
                        type: string
                      key:
                        description: The key in that Secret.
                        type: string
                  tokenSecretRef:
                    description: A bearer token.
                    required: *id001
                    type: object
                    properties:
                      name:
                        description: A Secret in the connection's own namespace.
                        type: string
                      key:
                        description: The key in that Secret.
                        type: string
              tls:
                description: Whom to trust, and a client certificate.
                type: object
                properties:
                  caSecretRef:
                    description: PEM certificates to trust, instead of the public authorities.
                    required: *id001
                    type: object
                    properties:
                      name:
                        description: A Secret in the connection's own namespace.
                        type: string
                      key:
                        description: The key in that Secret.
                        type: string
                  clientCertSecretRef:
                    description: A client certificate, in the keys `tls.crt` and `tls.key`.
                    required:
                    - name
                    type: object
                    properties:
                      name:
                        description: A Secret in the connection's own namespace.
                        type: string
                  insecureSkipVerify:
                    description: Accept any certificate. Whoever is on the network path can then take the credentials.
                    default: false
                    type: boolean
              tenants:
                description: 'What other namespaces may do; the connection''s own may do anything. A list, even an empty one,
                  is also enforced on what is stored: mappings that it no longer covers are removed.'
                type: array
                items:
                  description: 'Lets some namespaces grant some roles. One entry must allow the namespace, every role and
                    the name. Patterns match the whole text: `*` is any run of characters and `?` any one. In roles and names,
                    `{namespace}` stands for the RoleMapping''s namespace.'
                  required:
                  - namespaces
                  - roles
                  type: object
                  properties:
                    namespaces:
                      description: Patterns for the namespaces that this entry applies to.
                      type: array
                      items:
                        type: string
                    roles:
                      description: Patterns for the roles that they may grant. roleTemplates can yield any role, so they need
                        "*".
                      type: array
                      items:
                        type: string
                    names:
                      description: 'Patterns for the mapping names that they may use. Default: any.'
                      type: array
                      items:
                        type: string
                    allowAdopt:
                      description: Whether they may overwrite or delete a mapping that lacks their ownership marker.
                      type: boolean
                    maxBytes:
                      description: 'How many bytes of mappings each of these namespaces may store. Past it, new mappings stall,
                        and edits are written up to twice as much. Of several entries, the largest counts. Default: 8388608.'
                      minimum: 0
                      type: integer
          status:
            default:
              observedGeneration: -1
            description: Whether Elasticsearch is reachable, accepts the credentials and lets them manage role mappings.
            type: object
            properties:
              observedGeneration:
                description: The metadata.generation that this status describes; -1 until the operator has seen it.
                default: -1
                type: integer
              conditions:
                description: '`Ready` always; `Reconciling` or `Stalled` only while true, and never both.'
                type: array
                x-kubernetes-list-map-keys:
                - type
                x-kubernetes-list-type: map
                items:
                  description: One aspect of the resource's state.
                  required:
                  - type
                  - status
                  - reason
                  - message
                  - lastTransitionTime
                  type: object
                  properties:
                    type:
                      description: '`Ready`, `Reconciling` (being retried) or `Stalled` (needs a person).'
                      type: string
                    status:
                      description: Whether the condition holds.
                      enum:
                      - 'True'
                      - 'False'
                      - Unknown
                      type: string
                    reason:
                      description: The cause, as one word for programs.
                      type: string
                    message:
                      description: The place, the cause and the fix.
                      type: string
                    observedGeneration:
                      description: The metadata.generation that this describes.
                      type: integer
                    lastTransitionTime:
                      description: When `status` last changed.
                      format: date-time
                      type: string
              warnings:
                description: Things that are legal, but probably not meant.
                type: array
                items:
                  type: string
              mappings:
                description: The mappings in this Elasticsearch at the last sweep, less the read-only ones from ECK or file
                  settings.
                type: object
                properties:
                  managed:
                    description: Those that belong to a RoleMapping, of this operator or of another.
                    default: 0
                    type: integer
                  unmanaged:
                    description: Those with no ownership marker.
                    default: 0
                    type: integer
                  orphaned:
                    description: Those whose RoleMapping no longer exists. They still grant their roles.
                    default: 0
                    type: integer
              addressHash:
                description: Identifies the URLs at which `mappings` were counted.
                type: string
