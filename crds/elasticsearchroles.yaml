# Generated from the models by `make generate`.
---
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: elasticsearchroles.rolemapper.dev
  annotations:
    helm.sh/resource-policy: keep
    argocd.argoproj.io/sync-options: Delete=false,Prune=false
    kustomize.toolkit.fluxcd.io/prune: disabled
spec:
  group: rolemapper.dev
  scope: Namespaced
  names:
    kind: ElasticsearchRole
    plural: elasticsearchroles
    singular: elasticsearchrole
    shortNames:
    - esrole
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
    - name: Result
      type: string
      jsonPath: .status.result
    - name: Age
      type: date
      jsonPath: .metadata.creationTimestamp
    - name: Message
      type: string
      jsonPath: .status.conditions[?(@.type=="Ready")].message
    schema:
      openAPIV3Schema:
        description: An ElasticsearchRole says what a role in Elasticsearch allows. The operator keeps the role equal to the
          spec, and removes the role when the resource is deleted.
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
            description: What an Elasticsearch role allows.
            type: object
            x-kubernetes-validations:
            - message: set at most one of connectionRef and connectionSelector
              rule: '!has(self.connectionRef) || !has(self.connectionSelector)'
            x-kubernetes-preserve-unknown-fields: true
            properties:
              name:
                description: The role's name in Elasticsearch, which may have any printable ASCII character but a comma. Defaults
                  to metadata.name. When the name changes, the operator writes the new role and then removes the old one.
                type: string
              metadata:
                description: Your own data to store with the role. Keys that start with `_` are reserved by Elasticsearch,
                  and the key `rolemapper` is reserved for the ownership marker.
                type: object
                x-kubernetes-preserve-unknown-fields: true
              refresh:
                description: 'When a write or delete becomes visible to logins. `true`: at once. `wait_for`: at the next periodic
                  refresh, which the call waits for. `false`: within about a second, with no waiting.'
                default: true
                enum:
                - true
                - false
                - 'true'
                - 'false'
                - wait_for
                x-kubernetes-preserve-unknown-fields: true
              adopt:
                description: Take over an existing role with this name that no ElasticsearchRole owns, such as one made by
                  hand or an orphan.
                default: false
                type: boolean
              deletionPolicy:
                description: What happens to the role when this resource is deleted. `Delete` removes it from Elasticsearch,
                  and `Retain` leaves it active. Setting `Retain` also frees a resource that is stuck in deletion.
                default: Delete
                enum:
                - Delete
                - Retain
                type: string
              suspend:
                description: When true, the operator reports differences from the spec, but does not write them to Elasticsearch.
                  Deleting the resource still removes the role, unless deletionPolicy is `Retain`.
                default: false
                type: boolean
              connectionRef:
                description: The ElasticsearchConnection to write the role to. If neither connectionRef nor connectionSelector
                  is set, the operator's default connection is used. Changing the connection moves the role.
                required:
                - name
                type: object
                x-kubernetes-preserve-unknown-fields: true
                properties:
                  name:
                    description: The ElasticsearchConnection's name.
                    type: string
                  namespace:
                    description: The connection's namespace. Defaults to the ElasticsearchRole's namespace.
                    type: string
              connectionSelector:
                description: Write the role to every ElasticsearchConnection in one namespace whose labels match. An empty
                  selector matches every connection in that namespace.
                type: object
                x-kubernetes-preserve-unknown-fields: true
                properties:
                  namespace:
                    description: The namespace in which to select connections. Defaults to the ElasticsearchRole's namespace.
                    type: string
                  matchLabels:
                    description: A connection must have all of these labels.
                    additionalProperties:
                      type: string
                    type: object
                  matchExpressions:
                    description: A connection's labels must meet all of these conditions.
                    maxItems: 64
                    type: array
                    items:
                      description: A condition on one label.
                      required:
                      - key
                      - operator
                      type: object
                      x-kubernetes-validations:
                      - message: In and NotIn need values; Exists and DoesNotExist take none
                        rule: (self.operator in ['In', 'NotIn']) == (has(self.values) && size(self.values) > 0)
                      x-kubernetes-preserve-unknown-fields: true
                      properties:
                        key:
                          description: The key of the label to test.
                          type: string
                        operator:
                          description: How to test the label.
                          enum:
                          - In
                          - NotIn
                          - Exists
                          - DoesNotExist
                          type: string
                        values:
                          description: In and NotIn need values; Exists and DoesNotExist take none.
                          type: array
                          items:
                            type: string
              description:
                description: What the role is for. Kibana shows it.
                type: string
              cluster:
                description: Cluster privileges, such as `monitor`.
                type: array
                items:
                  type: string
              indices:
                description: Privileges on indices, data streams and aliases.
                type: array
                items:
                  description: What the role allows on some indices, data streams and aliases.
                  required:
                  - names
                  - privileges
                  type: object
                  x-kubernetes-preserve-unknown-fields: true
                  properties:
                    names:
                      description: Names, patterns with `*` and `?`, or /regular expressions/. A leading `-` excludes nothing.
                      minItems: 1
                      type: array
                      items:
                        type: string
                    privileges:
                      description: Index privileges, such as `read` and `write`.
                      minItems: 1
                      type: array
                      items:
                        type: string
                    query:
                      description: Only the documents that match this query can be read. It is an object in Elasticsearch's
                        query language, or a string of that object's JSON. It needs a licence for document-level security.
                      nullable: true
                      x-kubernetes-preserve-unknown-fields: true
                    fieldSecurity:
                      description: Only these fields can be read. It needs a licence for field-level security.
                      nullable: true
                      required: &id001
                      - grant
                      type: object
                      x-kubernetes-preserve-unknown-fields: true
                      properties:
                        grant:
                          description: The fields that can be read, with wildcards. `["*"]` is all of them, and `[]` is none.
                          type: array
                          items:
                            type: string
                        except:
                          description: Those of the granted fields that stay hidden.
                          nullable: true
                          type: array
                          items:
                            type: string
                    allowRestrictedIndices:
                      description: 'Whether the names also match system indices, such as `.security`. Default: false.'
                      type: boolean
              kibana:
                description: Privileges in Kibana, as its role API takes them. They are stored as `applications`.
                type: array
                items:
                  description: What the role allows in some of Kibana's spaces. Set either base or feature.
                  type: object
                  x-kubernetes-preserve-unknown-fields: true
                  properties:
                    spaces:
                      description: 'The IDs of the spaces. A space may be in only one entry. Default: ["*"], which is every
                        space.'
                      nullable: true
                      type: array
                      items:
                        type: string
                    base:
                      description: '`all` or `read`, for every feature of Kibana.'
                      type: array
                      items:
                        enum:
                        - all
                        - read
                        type: string
                    feature:
                      description: 'The privileges for each feature, by its ID, as in `{discover: [all]}`.'
                      additionalProperties:
                        type: array
                        items:
                          type: string
                      type: object
              applications:
                description: Privileges in other applications. Not for tenants.
                type: array
                items:
                  description: What the role allows in an application that keeps its privileges in Elasticsearch.
                  required:
                  - application
                  - privileges
                  - resources
                  type: object
                  x-kubernetes-preserve-unknown-fields: true
                  properties:
                    application:
                      description: The application's name, or a pattern for it.
                      type: string
                    privileges:
                      description: The application's privileges or actions.
                      minItems: 1
                      type: array
                      items:
                        type: string
                    resources:
                      description: The application's resources that the privileges apply to.
                      minItems: 1
                      type: array
                      items:
                        type: string
              runAs:
                description: The users that the role may act as, or patterns for them. Not for tenants.
                type: array
                items:
                  type: string
              global:
                description: Global privileges, with Elasticsearch's own spelling inside. Not for tenants.
                type: object
                x-kubernetes-preserve-unknown-fields: true
                x-kubernetes-map-type: atomic
              remoteIndices:
                description: Privileges on the indices of remote clusters. Not for tenants.
                type: array
                items:
                  description: What the role allows on some indices of remote clusters that are connected with an API key.
                  required:
                  - names
                  - privileges
                  - clusters
                  type: object
                  x-kubernetes-preserve-unknown-fields: true
                  properties:
                    names:
                      description: Names, patterns with `*` and `?`, or /regular expressions/. A leading `-` excludes nothing.
                      minItems: 1
                      type: array
                      items:
                        type: string
                    privileges:
                      description: Index privileges, such as `read` and `write`.
                      minItems: 1
                      type: array
                      items:
                        type: string
                    query:
                      description: Only the documents that match this query can be read. It is an object in Elasticsearch's
                        query language, or a string of that object's JSON. It needs a licence for document-level security.
                      nullable: true
                      x-kubernetes-preserve-unknown-fields: true
                    fieldSecurity:
                      description: Only these fields can be read. It needs a licence for field-level security.
                      nullable: true
                      required: *id001
                      type: object
                      x-kubernetes-preserve-unknown-fields: true
                      properties:
                        grant:
                          description: The fields that can be read, with wildcards. `["*"]` is all of them, and `[]` is none.
                          type: array
                          items:
                            type: string
                        except:
                          description: Those of the granted fields that stay hidden.
                          nullable: true
                          type: array
                          items:
                            type: string
                    allowRestrictedIndices:
                      description: 'Whether the names also match system indices, such as `.security`. Default: false.'
                      type: boolean
                    clusters:
                      description: The aliases of the remote clusters, or patterns for them.
                      minItems: 1
                      type: array
                      items:
                        type: string
              remoteCluster:
                description: Cluster privileges on remote clusters. Not for tenants.
                type: array
                items:
                  description: The cluster privileges that the role has on some remote clusters.
                  required:
                  - clusters
                  - privileges
                  type: object
                  x-kubernetes-preserve-unknown-fields: true
                  properties:
                    clusters:
                      description: The aliases of the remote clusters, or patterns for them.
                      minItems: 1
                      type: array
                      items:
                        type: string
                    privileges:
                      description: Remote cluster privileges, such as `monitor_enrich`.
                      minItems: 1
                      type: array
                      items:
                        type: string
          status:
            default:
              observedGeneration: -1
            description: What Elasticsearch holds, and why it differs from the spec if it does.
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
              result:
                description: '`Created` or `Updated`, from Elasticsearch''s response to the last write. `Unchanged` if no
                  write was ever needed.'
                type: string
              targets:
                description: The state of each target. A target is one role name on one connection.
                type: array
                items:
                  description: A name in one Elasticsearch that the resource wants, or has yet to leave.
                  required:
                  - name
                  type: object
                  properties:
                    connection:
                      description: The connection, as `namespace/name`. Absent for the default connection.
                      type: string
                    name:
                      description: The role's name in Elasticsearch.
                      type: string
                    owned:
                      description: Whether the role stored at this target belongs to this resource.
                      type: boolean
                    reason:
                      description: The same as the Ready condition's reason, but for this target only.
                      type: string
                    message:
                      description: The same as the Ready condition's message, but for this target only.
                      type: string
                    lastWriteTime:
                      description: When the operator last wrote to this target.
                      format: date-time
                      type: string
                    addressHash:
                      description: A hash of the URLs at which `owned` was observed. The operator uses it to notice when the
                        connection points at another cluster.
                      type: string
