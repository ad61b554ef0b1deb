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
