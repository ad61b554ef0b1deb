# The chart replaces SCOPE with the labels of this release's Service, and OVERDUE with three sweeps and five minutes.
groups:
  - name: rolemapper
    rules:
      - alert: RolemapperHasNoLeader
        expr: absent(rolemapper_leader{SCOPE} == 1)
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: No replica is writing, so access is neither granted nor revoked.
      - alert: RolemapperCacheStale
        expr: >-
          time() - rolemapper_cache_confirmed_timestamp_seconds{SCOPE} > 120
          and on (instance) rolemapper_leader{SCOPE} == 1
        for: 3m
        labels: {severity: critical}
        annotations:
          summary: The resources of namespace {{ $labels.scope }} cannot be listed, so a revocation could be missed. The operator's log says why.
      - alert: RolemapperDeletionWaiting
        expr: max(rolemapper_deletion_waiting_seconds{SCOPE}) > 300
        labels: {severity: critical}
        annotations:
          summary: A RoleMapping was deleted {{ $value | humanizeDuration }} ago, and its mapping may still grant its roles.
      - alert: RolemapperEditWaiting
        expr: max(rolemapper_edit_waiting_seconds{SCOPE}) > 300
        labels: {severity: critical}
        annotations:
          summary: A RoleMapping was edited {{ $value | humanizeDuration }} ago and has no new status, so its earlier access may still be active.
      - alert: RolemapperGrantOverdue
        expr: max(rolemapper_overdue_grants{SCOPE}) > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $value }} grants have expired but are still active, or still have sessions to end. The operator's log says why."
      - alert: RolemapperConnectionDown
        expr: rolemapper_connection_up{SCOPE} == 0 and on (instance) rolemapper_leader{SCOPE} == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Connection {{ $labels.connection }} is failing. The connection's status says why. For the default connection, see the operator's log.
      - alert: RolemapperSweepOverdue
        expr: >-
          time() - rolemapper_last_successful_sweep_timestamp_seconds{SCOPE} > OVERDUE
          and on (instance) rolemapper_leader{SCOPE} == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Connection {{ $labels.connection }} has had no successful sweep recently, so changes made directly in Elasticsearch would go unnoticed.
      - alert: RolemapperCleanupBlocked
        expr: max(rolemapper_resources{SCOPE, reason="CleanupBlocked"}) > 0
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: "{{ $value }} RoleMappings cannot remove a mapping, which may still grant its roles."
      - alert: RolemapperMappingsNotReady
        expr: >-
          max by (reason) (rolemapper_resources{SCOPE, reason!~"Created|Updated|Unchanged|Expired|Suspended|CleanupBlocked"}) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} RoleMappings are not ready, with the reason {{ $labels.reason }}. See kubectl get rolemappings -A."
      - alert: RolemapperDriftRepaired
        expr: sum by (connection) (increase(rolemapper_drift_repairs_total{SCOPE}[30m])) > 0
        labels: {severity: warning}
        annotations:
          summary: A managed mapping on {{ $labels.connection }} was changed by another writer, and the operator restored it. See the RoleMapping's Events.
      - alert: RolemapperOrphanedMappings
        expr: rolemapper_mappings{SCOPE, state="orphaned"} > 0 and on (instance) rolemapper_leader{SCOPE} == 1
        for: 1h
        labels: {severity: info}
        annotations:
          summary: "{{ $value }} mappings on {{ $labels.connection }} have no RoleMapping, and still grant their roles."
      - alert: RolemapperRemovalPending
        expr: >-
          (rolemapper_pending_removals{SCOPE} > 0 or rolemapper_role_pending_removals{SCOPE} > 0)
          and on (instance) rolemapper_leader{SCOPE} == 1
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: Mappings or roles on {{ $labels.connection }} must be removed, usually because its tenants no longer allow them, but they are still active. The connection's status, or the operator's log, says why.
      - alert: RolemapperRoleCacheStale
        expr: >-
          time() - rolemapper_role_cache_confirmed_timestamp_seconds{SCOPE} > 120
          and on (instance) rolemapper_leader{SCOPE} == 1
        for: 3m
        labels: {severity: critical}
        annotations:
          summary: The ElasticsearchRoles of namespace {{ $labels.scope }} cannot be listed, so changes to them are not applied. The operator's log says why.
      - alert: RolemapperRoleChangeWaiting
        expr: max(rolemapper_role_deletion_waiting_seconds{SCOPE}) > 300 or max(rolemapper_role_edit_waiting_seconds{SCOPE}) > 300
        labels: {severity: critical}
        annotations:
          summary: An ElasticsearchRole was edited or deleted {{ $value | humanizeDuration }} ago, and its earlier privileges may still be active.
      - alert: RolemapperRolesFailing
        expr: >-
          rolemapper_role_connection_up{SCOPE} == 0
          and on (instance, connection) rolemapper_connection_up{SCOPE} == 1
          and on (instance) rolemapper_leader{SCOPE} == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Connection {{ $labels.connection }} works for mappings, but fails for roles. The connection's status, or the operator's log, says why.
      - alert: RolemapperRolesNotReady
        expr: max by (reason) (rolemapper_role_resources{SCOPE, reason!~"Created|Updated|Unchanged|Suspended"}) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} ElasticsearchRoles are not ready, with the reason {{ $labels.reason }}. See kubectl get elasticsearchroles -A."
      - alert: RolemapperRoleDriftRepaired
        expr: sum by (connection) (increase(rolemapper_role_drift_repairs_total{SCOPE}[30m])) > 0
        labels: {severity: warning}
        annotations:
          summary: A managed role on {{ $labels.connection }} was changed by another writer, and the operator restored it. See the ElasticsearchRole's Events.
      - alert: RolemapperOrphanedRoles
        expr: rolemapper_roles{SCOPE, state="orphaned"} > 0 and on (instance) rolemapper_leader{SCOPE} == 1
        for: 1h
        labels: {severity: info}
        annotations:
          summary: "{{ $value }} roles on {{ $labels.connection }} have no ElasticsearchRole, and are still active."
      - alert: RolemapperNewUnmanaged
        expr: >-
          sum by (connection) (increase(rolemapper_new_unmanaged_total{SCOPE}[30m]))
          + sum by (connection) (increase(rolemapper_role_new_unmanaged_total{SCOPE}[30m])) > 0
        labels: {severity: warning}
        annotations:
          summary: Another writer has created a mapping or a role on {{ $labels.connection }}. The operator's audit lines with the action found say which.
