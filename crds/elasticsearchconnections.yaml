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
                description: The http or https URLs of one cluster. When one URL fails, the next is tried.
                maxItems: 16
                minItems: 1
                type: array
                items:
                  type: string
              cloudId:
                description: An Elastic Cloud deployment's Cloud ID.
                type: string
              eck:
                description: A cluster that ECK runs in this namespace. The operator uses that cluster's Service, CA and `elastic`
                  user, unless auth or tls overrides them.
                required:
                - name
                type: object
                properties:
                  name:
                    description: The name of ECK's Elasticsearch resource.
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
                    description: The Secret key that contains the user's password.
                    required: &id001
                    - name
                    - key
                    type: object
                    properties:
                      name:
                        description: The name of a Secret in the connection's own namespace.
                        type: string
                      key:
                        description: The key in that Secret.
                        type: string
                  apiKeySecretRef:
                    description: The Secret key that contains an API key, encoded or as `id:key`.
                    required: *id001
                    type: object
                    properties:
                      name:
                        description: The name of a Secret in the connection's own namespace.
                        type: string
                      key:
                        description: The key in that Secret.
                        type: string
                  tokenSecretRef:
                    description: The Secret key that contains a bearer token.
                    required: *id001
                    type: object
                    properties:
                      name:
                        description: The name of a Secret in the connection's own namespace.
                        type: string
                      key:
                        description: The key in that Secret.
                        type: string
              tls:
                description: The certificate authorities to trust, and an optional client certificate.
                type: object
                properties:
                  caSecretRef:
                    description: PEM certificates to trust, instead of the public authorities.
                    required: *id001
                    type: object
                    properties:
                      name:
                        description: The name of a Secret in the connection's own namespace.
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
                        description: The name of a Secret in the connection's own namespace.
                        type: string
                  insecureSkipVerify:
                    description: 'Skip verifying Elasticsearch''s certificate. Warning: anyone on the network path can then
                      steal the credentials.'
                    default: false
                    type: boolean
              tenants:
                description: 'Which other namespaces may use this connection, and for which roles and names. The connection''s
                  own namespace may do anything. Warning: a list, even an empty one, also applies to existing mappings, and
                  the operator removes those that it no longer allows.'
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
                      description: Patterns for the roles that these namespaces may grant. roleTemplates can produce any role,
                        so they need "*".
                      type: array
                      items:
                        type: string
                    names:
                      description: 'Patterns for the mapping names that these namespaces may use. Default: any.'
                      type: array
                      items:
                        type: string
                    allowAdopt:
                      description: Whether these namespaces may overwrite or delete a mapping that does not have their ownership
                        marker.
                      type: boolean
                    maxBytes:
                      description: 'How many bytes of mappings each of these namespaces may store. Over this limit, new mappings
                        stall, but edits of existing ones are written up to twice the limit. If several entries match a namespace,
                        the largest limit applies. Default: 8388608.'
                      minimum: 0
                      type: integer
                    definesRoles:
                      description: Lets the namespaces define roles with ElasticsearchRoles, within these limits. By default
                        they may define none. Their roles never have runAs, global, applications, remote entries, allowRestrictedIndices,
                        or a privilege that is given as an action name.
                      required:
                      - names
                      type: object
                      properties:
                        names:
                          description: Patterns for the names of the roles that they may define.
                          type: array
                          items:
                            type: string
                        indices:
                          description: 'Patterns for indices. Every index that a role''s own patterns can match must match
                            one of these. Default: none.'
                          type: array
                          items:
                            type: string
                        indexPrivileges:
                          description: 'The names of the index privileges that a role may have. Default: read and view_index_metadata.'
                          type: array
                          items:
                            type: string
                        clusterPrivileges:
                          description: 'The names of the cluster privileges that a role may have. Default: none.'
                          type: array
                          items:
                            type: string
                        kibanaSpaces:
                          description: 'Patterns for the Kibana spaces in which a role may have any privilege. Default: none.'
                          type: array
                          items:
                            type: string
                    maxDuration:
                      description: 'How long a mapping of these namespaces may last, such as `8h`, `1h30m` or `7d`. Each must
                        then have an expiresAt, at most this long after its spec was applied. Default: no limit.'
                      nullable: true
                      pattern: ^([0-9]{1,6}d)?([0-9]{1,6}h)?([0-9]{1,6}m)?([0-9]{1,6}s)?$
                      type: string
                    allowEndSessions:
                      description: 'Whether these namespaces may use endSessions and endApiKeys, though not sessionScope Realm.
                        They can then log any user out, and invalidate any user''s API keys that hold a role which they may
                        grant. Default: false.'
                      type: boolean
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
                description: '`Ready` is always present. `Reconciling` and `Stalled` are present only while true, and never
                  together.'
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
                      description: '`Ready`, `Reconciling` (the operator is retrying) or `Stalled` (someone needs to fix the
                        cause).'
                      type: string
                    status:
                      description: Whether the condition is true.
                      enum:
                      - 'True'
                      - 'False'
                      - Unknown
                      type: string
                    reason:
                      description: The cause, as one word that programs can rely on.
                      type: string
                    message:
                      description: 'An explanation for people: what happened, where, and how to fix it.'
                      type: string
                    observedGeneration:
                      description: The metadata.generation that this condition describes.
                      type: integer
                    lastTransitionTime:
                      description: When `status` last changed.
                      format: date-time
                      type: string
              warnings:
                description: Things that are allowed, but probably not intended.
                type: array
                items:
                  type: string
              mappings:
                description: The mappings in this Elasticsearch at the last sweep, less the read-only ones from ECK or file
                  settings.
                type: object
                properties:
                  managed:
                    description: The number of mappings that belong to a RoleMapping, of this operator or of another.
                    default: 0
                    type: integer
                  unmanaged:
                    description: The number of mappings with no ownership marker.
                    default: 0
                    type: integer
                  orphaned:
                    description: The number of mappings whose RoleMapping no longer exists. They still grant their roles.
                    default: 0
                    type: integer
              roles:
                description: The roles in this Elasticsearch at the last sweep, not counting the built-in ones.
                type: object
                properties:
                  managed:
                    description: The number of roles that belong to an ElasticsearchRole, of this operator or of another.
                    default: 0
                    type: integer
                  unmanaged:
                    description: The number of roles with no ownership marker.
                    default: 0
                    type: integer
                  orphaned:
                    description: The number of roles whose ElasticsearchRole no longer exists. They still give their privileges.
                    default: 0
                    type: integer
              addressHash:
                description: A hash of the URLs at which `mappings` were counted.
                type: string
