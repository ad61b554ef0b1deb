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
        description: A RoleMapping gives Elasticsearch roles to the users who match its rules. The operator keeps Elasticsearch
          equal to it, and removes the mapping when it is deleted.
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
                          description: Matches if this rule does not. Legal only as an item of `all`.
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
                          description: Matches if this rule does not. Legal only as an item of `all`.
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
                    description: Matches if this rule does not. Legal only as an item of `all`.
                    type: object
                    x-kubernetes-preserve-unknown-fields: true
                    x-kubernetes-validations:
                    - rule: 'false'
                      message: except may only be an item of an all list; wrap it in all, beside a rule that says who is included
              roles:
                description: The roles that matching users get. They are not created here, and a missing one is a warning.
                  Set either this or roleTemplates.
                type: array
                items:
                  type: string
              roleTemplates:
                description: Templates that work out each user's roles. Set either this or roles.
                type: array
                items:
                  description: A Mustache template that works out role names from the user.
                  required:
                  - template
                  type: object
                  properties:
                    template:
                      description: An object with `source` (Mustache text) or `id` (a stored script) and optionally `params`,
                        or a string of that object's JSON. It can use username, dn, groups, realm.name and metadata.<key>.
                      x-kubernetes-preserve-unknown-fields: true
                    format:
                      description: '`string` (the default): the output is one role. `json`: the output is a JSON string or
                        a list of strings; any other output fails the login of every user whom the rules match.'
                      type: string
              enabled:
                description: When false, the mapping is stored but grants nothing.
                default: true
                type: boolean
              metadata:
                description: Notes to store with the mapping. Keys that start with `_` are reserved by Elasticsearch, and
                  `rolemapper` holds the ownership marker.
                type: object
                x-kubernetes-preserve-unknown-fields: true
              runAs:
                description: 'Sent as `run_as` when not empty. Elasticsearch''s API reference lists it, but 8.19 refuses it:
                  put `run_as` on a role instead.'
                type: array
                items:
                  type: string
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
              name:
                description: The mapping's name in Elasticsearch, which may have capitals, spaces and accents but no comma.
                  Defaults to metadata.name. Changing it writes the new name, then removes the old.
                type: string
              adopt:
                description: 'Take over a mapping of this name that nobody owns: one made by hand, or an orphan.'
                default: false
                type: boolean
              deletionPolicy:
                description: '`Retain` leaves the mapping in force when this resource is deleted. Setting it also frees a
                  resource that is stuck in deletion.'
                default: Delete
                enum:
                - Delete
                - Retain
                type: string
              suspend:
                description: Keep comparing and reporting, but write nothing. Deleting the resource still cleans up.
                default: false
                type: boolean
              expiresAt:
                description: An RFC 3339 time with its offset, such as `2030-01-31T17:00:00Z`. From then on the mapping is
                  absent, even if this resource is suspended, invalid or retained. A later time extends or renews it.
                maxLength: 64
                type: string
                x-kubernetes-validations:
                - message: write a time with its offset, like 2030-01-31T17:00:00Z or 2030-01-31T18:00:00+01:00
                  rule: self.matches('^[0-9]{4}-[0-9]{2}-[0-9]{2}[Tt][0-9]{2}:[0-9]{2}:[0-9]{2}([.][0-9]{1,9})?([Zz]|[-+][0-9]{2}:[0-5][0-9])$')
              endSessions:
                description: 'When a user loses a role through this mapping, also invalidate that user''s tokens. The rules
                  must write out every username and realm in full. Not for tenants. Default: false.'
                type: boolean
              connectionRef:
                description: The ElasticsearchConnection to write through. With neither this nor connectionSelector, the mapping
                  goes to the operator's default connection. Changing it moves the mapping.
                required:
                - name
                type: object
                properties:
                  name:
                    description: The ElasticsearchConnection's name.
                    type: string
                  namespace:
                    description: Its namespace. Defaults to the RoleMapping's own.
                    type: string
              connectionSelector:
                description: Write through every ElasticsearchConnection that matches, in one namespace. An empty selector
                  matches them all.
                type: object
                properties:
                  namespace:
                    description: Where to look. Defaults to the RoleMapping's own namespace.
                    type: string
                  matchLabels:
                    description: Labels that a connection must all have.
                    additionalProperties:
                      type: string
                    type: object
                  matchExpressions:
                    description: Conditions that a connection's labels must all meet.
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
                          description: The label.
                          type: string
                        operator:
                          description: How to test it.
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
              result:
                description: '`Created` or `Updated`, from Elasticsearch''s answer to the last write; `Unchanged` if none
                  was ever needed.'
                type: string
              targets:
                description: The state of each target.
                type: array
                items:
                  description: A name in one Elasticsearch that the resource wants, or has yet to leave.
                  required:
                  - name
                  type: object
                  properties:
                    connection:
                      description: '`namespace/name`; absent for the default connection.'
                      type: string
                    name:
                      description: The mapping's name in Elasticsearch.
                      type: string
                    owned:
                      description: Whether the mapping stored there belongs to this resource.
                      type: boolean
                    reason:
                      description: As Ready's reason, for this target alone.
                      type: string
                    message:
                      description: As Ready's message, for this target alone.
                      type: string
                    lastWriteTime:
                      description: When the operator last wrote there.
                      format: date-time
                      type: string
                    addressHash:
                      description: Identifies the URLs at which `owned` was seen, so that it is not believed of another cluster.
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
