# Generated from the models by `make generate`.
---
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: rolemappings.rolemapper.dev
  annotations:
    helm.sh/resource-policy: keep
    argocd.argoproj.io/sync-options: Delete=false,Prune=false
    kustomize.toolkit.fluxcd.io/prune: disabled
spec:
  group: rolemapper.dev
  scope: Namespaced
  names:
    kind: RoleMapping
    plural: rolemappings
    singular: rolemapping
    shortNames:
    - esrm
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
    - name: Roles
      type: string
      jsonPath: .spec.roles
    - name: Age
      type: date
      jsonPath: .metadata.creationTimestamp
    - name: Message
      type: string
      jsonPath: .status.conditions[?(@.type=="Ready")].message
    - name: Expires
      type: string
      jsonPath: .spec.expiresAt
      priority: 1
    schema:
      openAPIV3Schema:
        description: A RoleMapping gives Elasticsearch roles to the users who match its rules. The operator keeps the mapping
          in Elasticsearch in sync with this resource, and removes the mapping when the resource is deleted.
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
            description: Which users get which Elasticsearch roles.
            required:
            - rules
            type: object
            x-kubernetes-validations:
            - message: set exactly one of roles and roleTemplates, with at least one item
              rule: (has(self.roles) && size(self.roles) > 0) != (has(self.roleTemplates) && size(self.roleTemplates) > 0)
            - message: set at most one of connectionRef and connectionSelector
              rule: '!has(self.connectionRef) || !has(self.connectionSelector)'
            properties:
              name:
                description: The mapping's name in Elasticsearch, which may have capitals, spaces and accents but no comma.
                  Defaults to metadata.name. When the name changes, the operator writes the new mapping and then removes the
                  old one.
                type: string
              metadata:
                description: Your own data to store with the mapping. Keys that start with `_` are reserved by Elasticsearch,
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
                description: Take over an existing mapping with this name that no RoleMapping owns, such as one made by hand
                  or an orphan.
                default: false
                type: boolean
              deletionPolicy:
                description: What happens to the mapping when this resource is deleted. `Delete` removes it from Elasticsearch,
                  and `Retain` leaves it active. Setting `Retain` also frees a resource that is stuck in deletion.
                default: Delete
                enum:
                - Delete
                - Retain
                type: string
              suspend:
                description: When true, the operator reports differences from the spec, but does not write them to Elasticsearch.
                  Deleting the resource still removes the mapping, unless deletionPolicy is `Retain`.
                default: false
                type: boolean
              connectionRef:
                description: The ElasticsearchConnection to write the mapping to. If neither connectionRef nor connectionSelector
                  is set, the operator's default connection is used. Changing the connection moves the mapping.
                required:
                - name
                type: object
                properties:
                  name:
                    description: The ElasticsearchConnection's name.
                    type: string
                  namespace:
                    description: The connection's namespace. Defaults to the RoleMapping's namespace.
                    type: string
              connectionSelector:
                description: Write the mapping to every ElasticsearchConnection in one namespace whose labels match. An empty
                  selector matches every connection in that namespace.
                type: object
                properties:
                  namespace:
                    description: The namespace in which to select connections. Defaults to the RoleMapping's namespace.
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
              rules:
                description: 'Who gets the roles. A rule has exactly one key: `field` tests one fact about the user, `all`
                  and `any` combine rules, and `except`, as an item of `all`, excludes. At most 32 levels deep.'
                x-kubernetes-map-type: atomic
                type: object
                x-kubernetes-preserve-unknown-fields: true
                x-kubernetes-validations:
                - rule: size(dyn(self)) == 1 && (has(self.any) || has(self.all) || has(self.field) || has(self.except))
                  message: 'a rule has exactly one key: any, all, field or except'
                properties:
                  all:
                    description: Matches if every one of these rules does.
                    type: array
                    minItems: 1
                    items:
                      type: object
                      x-kubernetes-preserve-unknown-fields: true
                      x-kubernetes-validations:
                      - rule: size(dyn(self)) == 1 && (has(self.any) || has(self.all) || has(self.field) || has(self.except))
                        message: 'a rule has exactly one key: any, all, field or except'
                      properties:
                        all:
                          description: Matches if every one of these rules does.
                          type: array
                          minItems: 1
                          items:
                            type: object
                            x-kubernetes-preserve-unknown-fields: true
                            x-kubernetes-validations:
                            - rule: size(dyn(self)) == 1 && (has(self.any) || has(self.all) || has(self.field) || has(self.except))
                              message: 'a rule has exactly one key: any, all, field or except'
                            properties:
                              all:
                                type: array
                                minItems: 1
                                items:
                                  type: object
                                  x-kubernetes-preserve-unknown-fields: true
                                  minProperties: 1
                                  maxProperties: 1
                                  properties:
                                    all:
                                      type: array
                                      minItems: 1
                                      items:
                                        type: object
                                        x-kubernetes-preserve-unknown-fields: true
                                    any:
                                      type: array
                                      minItems: 1
                                      items:
                                        type: object
                                        x-kubernetes-preserve-unknown-fields: true
                                    field:
                                      type: object
                                      x-kubernetes-preserve-unknown-fields: true
                                      maxProperties: 1
                                    except:
                                      type: object
                                      x-kubernetes-preserve-unknown-fields: true
                              any:
                                type: array
                                minItems: 1
                                items:
                                  type: object
                                  x-kubernetes-preserve-unknown-fields: true
                                  minProperties: 1
                                  maxProperties: 1
                                  properties:
                                    all:
                                      type: array
                                      minItems: 1
                                      items:
                                        type: object
                                        x-kubernetes-preserve-unknown-fields: true
                                    any:
                                      type: array
                                      minItems: 1
                                      items:
                                        type: object
                                        x-kubernetes-preserve-unknown-fields: true
                                    field:
                                      type: object
                                      x-kubernetes-preserve-unknown-fields: true
                                      maxProperties: 1
                                    except:
                                      type: object
                                      x-kubernetes-preserve-unknown-fields: true
                                      x-kubernetes-validations:
                                      - rule: 'false'
                                        message: except may only be an item of an all list; wrap it in all, beside a rule
                                          that says who is included
                              field:
                                type: object
                                x-kubernetes-preserve-unknown-fields: true
                                maxProperties: 1
                              except:
                                type: object
                                x-kubernetes-preserve-unknown-fields: true
                                minProperties: 1
                                maxProperties: 1
                                properties:
                                  all:
                                    type: array
                                    minItems: 1
                                    items:
                                      type: object
                                      x-kubernetes-preserve-unknown-fields: true
                                  any:
                                    type: array
                                    minItems: 1
                                    items:
                                      type: object
                                      x-kubernetes-preserve-unknown-fields: true
                                  field:
                                    type: object
                                    x-kubernetes-preserve-unknown-fields: true
                                    maxProperties: 1
                                  except:
                                    type: object
                                    x-kubernetes-preserve-unknown-fields: true
                                    x-kubernetes-validations:
                                    - rule: 'false'
                                      message: except may only be an item of an all list; wrap it in all, beside a rule that
                                        says who is included
                        any:
                          description: Matches if at least one of these rules does.
                          type: array
                          minItems: 1
                          items:
                            type: object
                            x-kubernetes-preserve-unknown-fields: true
                            x-kubernetes-validations:
                            - rule: size(dyn(self)) == 1 && (has(self.any) || has(self.all) || has(self.field) || has(self.except))
                              message: 'a rule has exactly one key: any, all, field or except'
                            properties:
                              all:
                                type: array
                                minItems: 1
                                items:
                                  type: object
                                  x-kubernetes-preserve-unknown-fields: true
                                  minProperties: 1
                                  maxProperties: 1
                                  properties:
                                    all:
                                      type: array
                                      minItems: 1
                                      items:
                                        type: object
                                        x-kubernetes-preserve-unknown-fields: true
                                    any:
                                      type: array
                                      minItems: 1
                                      items:
                                        type: object
                                        x-kubernetes-preserve-unknown-fields: true
                                    field:
                                      type: object
                                      x-kubernetes-preserve-unknown-fields: true
                                      maxProperties: 1
                                    except:
                                      type: object
                                      x-kubernetes-preserve-unknown-fields: true
                              any:
                                type: array
                                minItems: 1
                                items:
                                  type: object
                                  x-kubernetes-preserve-unknown-fields: true
                                  minProperties: 1
                                  maxProperties: 1
                                  properties:
                                    all:
                                      type: array
                                      minItems: 1
                                      items:
                                        type: object
                                        x-kubernetes-preserve-unknown-fields: true
                                    any:
                                      type: array
                                      minItems: 1
                                      items:
                                        type: object
                                        x-kubernetes-preserve-unknown-fields: true
                                    field:
                                      type: object
                                      x-kubernetes-preserve-unknown-fields: true
                                      maxProperties: 1
                                    except:
                                      type: object
                                      x-kubernetes-preserve-unknown-fields: true
                                      x-kubernetes-validations:
                                      - rule: 'false'
                                        message: except may only be an item of an all list; wrap it in all, beside a rule
                                          that says who is included
                              field:
                                type: object
                                x-kubernetes-preserve-unknown-fields: true
                                maxProperties: 1
                              except:
                                type: object
                                x-kubernetes-preserve-unknown-fields: true
                                x-kubernetes-validations:
                                - rule: 'false'
                                  message: except may only be an item of an all list; wrap it in all, beside a rule that says
                                    who is included
                        field:
                          description: 'Tests one of username, dn, groups, realm.name and metadata.<key>, as in `{groups:
                            sre}`. The value is text, a wildcard with `*`, a /regular expression/, a whole number, true or
                            false, or a list of which any one may match. To test that the user lacks the field, write `[null]`.'
                          type: object
                          x-kubernetes-preserve-unknown-fields: true
                          maxProperties: 1
                        except:
                          description: Matches if this rule does not. Allowed only as an item of `all`.
                          type: object
                          x-kubernetes-preserve-unknown-fields: true
                          x-kubernetes-validations:
                          - rule: size(dyn(self)) == 1 && (has(self.any) || has(self.all) || has(self.field) || has(self.except))
                            message: 'a rule has exactly one key: any, all, field or except'
                          properties:
                            all:
                              type: array
                              minItems: 1
                              items:
                                type: object
                                x-kubernetes-preserve-unknown-fields: true
                                minProperties: 1
                                maxProperties: 1
                                properties:
                                  all:
                                    type: array
                                    minItems: 1
                                    items:
                                      type: object
                                      x-kubernetes-preserve-unknown-fields: true
                                  any:
                                    type: array
                                    minItems: 1
                                    items:
                                      type: object
                                      x-kubernetes-preserve-unknown-fields: true
                                  field:
                                    type: object
                                    x-kubernetes-preserve-unknown-fields: true
                                    maxProperties: 1
                                  except:
                                    type: object
                                    x-kubernetes-preserve-unknown-fields: true
                            any:
                              type: array
                              minItems: 1
                              items:
                                type: object
                                x-kubernetes-preserve-unknown-fields: true
                                minProperties: 1
                                maxProperties: 1
                                properties:
                                  all:
                                    type: array
                                    minItems: 1
                                    items:
                                      type: object
                                      x-kubernetes-preserve-unknown-fields: true
                                  any:
                                    type: array
                                    minItems: 1
                                    items:
                                      type: object
                                      x-kubernetes-preserve-unknown-fields: true
                                  field:
                                    type: object
                                    x-kubernetes-preserve-unknown-fields: true
                                    maxProperties: 1
                                  except:
                                    type: object
                                    x-kubernetes-preserve-unknown-fields: true
                                    x-kubernetes-validations:
                                    - rule: 'false'
                                      message: except may only be an item of an all list; wrap it in all, beside a rule that
                                        says who is included
                            field:
                              type: object
                              x-kubernetes-preserve-unknown-fields: true
                              maxProperties: 1
                            except:
                              type: object
                              x-kubernetes-preserve-unknown-fields: true
                              x-kubernetes-validations:
                              - rule: 'false'
                                message: except may only be an item of an all list; wrap it in all, beside a rule that says
                                  who is included
                  any:
                    description: Matches if at least one of these rules does.
                    type: array
                    minItems: 1
                    items:
                      type: object
                      x-kubernetes-preserve-unknown-fields: true
                      x-kubernetes-validations:
                      - rule: size(dyn(self)) == 1 && (has(self.any) || has(self.all) || has(self.field) || has(self.except))
                        message: 'a rule has exactly one key: any, all, field or except'
                      properties:
                        all:
                          description: Matches if every one of these rules does.
                          type: array
                          minItems: 1
                          items:
                            type: object
                            x-kubernetes-preserve-unknown-fields: true
                            x-kubernetes-validations:
                            - rule: size(dyn(self)) == 1 && (has(self.any) || has(self.all) || has(self.field) || has(self.except))
                              message: 'a rule has exactly one key: any, all, field or except'
                            properties:
                              all:
                                type: array
                                minItems: 1
                                items:
                                  type: object
                                  x-kubernetes-preserve-unknown-fields: true
                                  minProperties: 1
                                  maxProperties: 1
                                  properties:
                                    all:
                                      type: array
                                      minItems: 1
                                      items:
                                        type: object
                                        x-kubernetes-preserve-unknown-fields: true
                                    any:
                                      type: array
                                      minItems: 1
                                      items:
                                        type: object
                                        x-kubernetes-preserve-unknown-fields: true
                                    field:
                                      type: object
                                      x-kubernetes-preserve-unknown-fields: true
                                      maxProperties: 1
                                    except:
                                      type: object
                                      x-kubernetes-preserve-unknown-fields: true
                              any:
                                type: array
                                minItems: 1
                                items:
                                  type: object
                                  x-kubernetes-preserve-unknown-fields: true
                                  minProperties: 1
                                  maxProperties: 1
                                  properties:
                                    all:
                                      type: array
                                      minItems: 1
                                      items:
                                        type: object
                                        x-kubernetes-preserve-unknown-fields: true
                                    any:
                                      type: array
                                      minItems: 1
                                      items:
                                        type: object
                                        x-kubernetes-preserve-unknown-fields: true
                                    field:
                                      type: object
                                      x-kubernetes-preserve-unknown-fields: true
                                      maxProperties: 1
                                    except:
                                      type: object
                                      x-kubernetes-preserve-unknown-fields: true
                                      x-kubernetes-validations:
                                      - rule: 'false'
                                        message: except may only be an item of an all list; wrap it in all, beside a rule
                                          that says who is included
                              field:
                                type: object
                                x-kubernetes-preserve-unknown-fields: true
                                maxProperties: 1
                              except:
                                type: object
                                x-kubernetes-preserve-unknown-fields: true
                                minProperties: 1
                                maxProperties: 1
                                properties:
                                  all:
                                    type: array
                                    minItems: 1
                                    items:
                                      type: object
                                      x-kubernetes-preserve-unknown-fields: true
                                  any:
                                    type: array
                                    minItems: 1
                                    items:
                                      type: object
                                      x-kubernetes-preserve-unknown-fields: true
                                  field:
                                    type: object
                                    x-kubernetes-preserve-unknown-fields: true
                                    maxProperties: 1
                                  except:
                                    type: object
                                    x-kubernetes-preserve-unknown-fields: true
                                    x-kubernetes-validations:
                                    - rule: 'false'
                                      message: except may only be an item of an all list; wrap it in all, beside a rule that
                                        says who is included
                        any:
                          description: Matches if at least one of these rules does.
                          type: array
                          minItems: 1
                          items:
                            type: object
                            x-kubernetes-preserve-unknown-fields: true
                            x-kubernetes-validations:
                            - rule: size(dyn(self)) == 1 && (has(self.any) || has(self.all) || has(self.field) || has(self.except))
                              message: 'a rule has exactly one key: any, all, field or except'
                            properties:
                              all:
                                type: array
                                minItems: 1
                                items:
                                  type: object
                                  x-kubernetes-preserve-unknown-fields: true
                                  minProperties: 1
                                  maxProperties: 1
                                  properties:
                                    all:
                                      type: array
                                      minItems: 1
                                      items:
                                        type: object
                                        x-kubernetes-preserve-unknown-fields: true
                                    any:
                                      type: array
                                      minItems: 1
                                      items:
                                        type: object
                                        x-kubernetes-preserve-unknown-fields: true
                                    field:
                                      type: object
                                      x-kubernetes-preserve-unknown-fields: true
                                      maxProperties: 1
                                    except:
                                      type: object
                                      x-kubernetes-preserve-unknown-fields: true
                              any:
                                type: array
                                minItems: 1
                                items:
                                  type: object
                                  x-kubernetes-preserve-unknown-fields: true
                                  minProperties: 1
                                  maxProperties: 1
                                  properties:
                                    all:
                                      type: array
                                      minItems: 1
                                      items:
                                        type: object
                                        x-kubernetes-preserve-unknown-fields: true
                                    any:
                                      type: array
                                      minItems: 1
                                      items:
                                        type: object
                                        x-kubernetes-preserve-unknown-fields: true
                                    field:
                                      type: object
                                      x-kubernetes-preserve-unknown-fields: true
                                      maxProperties: 1
                                    except:
                                      type: object
                                      x-kubernetes-preserve-unknown-fields: true
                                      x-kubernetes-validations:
                                      - rule: 'false'
                                        message: except may only be an item of an all list; wrap it in all, beside a rule
                                          that says who is included
                              field:
                                type: object
                                x-kubernetes-preserve-unknown-fields: true
                                maxProperties: 1
                              except:
                                type: object
                                x-kubernetes-preserve-unknown-fields: true
                                x-kubernetes-validations:
                                - rule: 'false'
                                  message: except may only be an item of an all list; wrap it in all, beside a rule that says
                                    who is included
                        field:
                          description: 'Tests one of username, dn, groups, realm.name and metadata.<key>, as in `{groups:
                            sre}`. The value is text, a wildcard with `*`, a /regular expression/, a whole number, true or
                            false, or a list of which any one may match. To test that the user lacks the field, write `[null]`.'
                          type: object
                          x-kubernetes-preserve-unknown-fields: true
                          maxProperties: 1
                        except:
                          description: Matches if this rule does not. Allowed only as an item of `all`.
                          type: object
                          x-kubernetes-preserve-unknown-fields: true
                          x-kubernetes-validations:
                          - rule: 'false'
                            message: except may only be an item of an all list; wrap it in all, beside a rule that says who
                              is included
                  field:
                    description: 'Tests one of username, dn, groups, realm.name and metadata.<key>, as in `{groups: sre}`.
                      The value is text, a wildcard with `*`, a /regular expression/, a whole number, true or false, or a
                      list of which any one may match. To test that the user lacks the field, write `[null]`.'
                    type: object
                    x-kubernetes-preserve-unknown-fields: true
                    maxProperties: 1
                  except:
                    description: Matches if this rule does not. Allowed only as an item of `all`.
                    type: object
                    x-kubernetes-preserve-unknown-fields: true
                    x-kubernetes-validations:
                    - rule: 'false'
                      message: except may only be an item of an all list; wrap it in all, beside a rule that says who is included
              roles:
                description: The roles that matching users get. A RoleMapping does not create them, and the operator warns
                  about any that do not exist. Set either roles or roleTemplates.
                type: array
                items:
                  type: string
              roleTemplates:
                description: Templates that compute each user's roles. Set either roles or roleTemplates.
                type: array
                items:
                  description: A Mustache template that works out role names from the user.
                  required:
                  - template
                  type: object
                  properties:
                    template:
                      description: An object with `source` (Mustache text) or `id` (a stored script) and optionally `params`,
                        or a string of that object's JSON. The template can use username, dn, groups, realm.name and metadata.<key>.
                      x-kubernetes-preserve-unknown-fields: true
                    format:
                      description: '`string` (the default): the output is one role. `json`: the output is a JSON string or
                        a list of strings; any other output fails the login of every user whom the rules match.'
                      type: string
              enabled:
                description: When false, the mapping is stored but grants nothing.
                default: true
                type: boolean
              runAs:
                description: Sent to Elasticsearch as `run_as` when not empty. Elasticsearch's API reference lists this field,
                  but version 8.19 refuses it. Put `run_as` on a role instead.
                type: array
                items:
                  type: string
              expiresAt:
                description: When the grant expires, as an RFC 3339 time with its offset, such as `2030-01-31T17:00:00Z`.
                  The operator then removes the mapping, even if this resource is suspended, invalid or retained. Set a later
                  time to extend or renew the grant.
                maxLength: 64
                type: string
                x-kubernetes-validations:
                - message: write a time with its offset, like 2030-01-31T17:00:00Z or 2030-01-31T18:00:00+01:00
                  rule: self.matches('^[0-9]{4}-[0-9]{2}-[0-9]{2}[Tt][0-9]{2}:[0-9]{2}:[0-9]{2}([.][0-9]{1,9})?([Zz]|[-+][0-9]{2}:[0-5][0-9])$')
              endSessions:
                description: 'When a user loses a role through this mapping, also invalidate that user''s tokens. The rules
                  must list every username and realm explicitly, with no patterns, unless sessionScope is Realm. A tenant
                  needs allowEndSessions. Default: false.'
                type: boolean
              endApiKeys:
                description: 'With endSessions: also invalidate those API keys of the user that hold a role which the user
                  has lost. An invalidated key cannot be restored. Default: false.'
                type: boolean
              sessionScope:
                description: 'With endSessions: whose tokens are invalidated. `Users` (the default): those of the users who
                  lose a role. `Realm`: those of everyone in their realm, so the rules need to list only the realms. Realm
                  cannot be combined with endApiKeys, and tenants may not use it.'
                enum:
                - Users
                - Realm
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
                description: The state of each target. A target is one mapping name on one connection.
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
                      description: The mapping's name in Elasticsearch.
                      type: string
                    owned:
                      description: Whether the mapping stored at this target belongs to this resource.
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
              appliedTime:
                description: When this spec was applied, from which a tenant's maxDuration is counted. Present only while
                  a resource with expiresAt is not Ready.
                format: date-time
                type: string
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
