# A Grafana dashboard. The chart turns it into JSON.
uid: rolemapper
title: rolemapper
schemaVersion: 39
time: {from: now-6h, to: now}
refresh: 1m
templating:
  list:
    - {name: datasource, type: datasource, query: prometheus}
    - name: namespace
      type: query
      datasource: &datasource {type: prometheus, uid: "${datasource}"}
      query: label_values(rolemapper_leader, namespace)
      refresh: 2
panels:
  - title: Leaders
    type: stat
    datasource: *datasource
    gridPos: {x: 0, "y": 0, w: 8, h: 4}
    fieldConfig: {defaults: {unit: short}}
    targets:
      - refId: A
        expr: sum(rolemapper_leader{namespace=~"$namespace"})
  - title: Connections up
    type: stat
    datasource: *datasource
    gridPos: {x: 8, "y": 0, w: 8, h: 4}
    fieldConfig: {defaults: {unit: bool_yes_no}}
    targets:
      - refId: A
        expr: rolemapper_connection_up{namespace=~"$namespace"} and on (instance) rolemapper_leader{namespace=~"$namespace"} == 1
        legendFormat: "{{connection}}"
  - title: Time since the last successful sweep
    type: stat
    datasource: *datasource
    gridPos: {x: 16, "y": 0, w: 8, h: 4}
    fieldConfig: {defaults: {unit: s}}
    targets:
      - refId: A
        expr: time() - rolemapper_last_successful_sweep_timestamp_seconds{namespace=~"$namespace"} and on (instance) rolemapper_leader{namespace=~"$namespace"} == 1
        legendFormat: "{{connection}}"
  - title: RoleMappings by reason
    type: timeseries
    datasource: *datasource
    gridPos: {x: 0, "y": 4, w: 8, h: 8}
    fieldConfig: {defaults: {unit: short}}
    targets:
      - refId: A
        expr: max by (reason) (rolemapper_resources{namespace=~"$namespace"}) > 0
        legendFormat: "{{reason}}"
  - title: Mappings in Elasticsearch
    type: timeseries
    datasource: *datasource
    gridPos: {x: 8, "y": 4, w: 8, h: 8}
    fieldConfig: {defaults: {unit: short}}
    targets:
      - refId: A
        expr: rolemapper_mappings{namespace=~"$namespace"} and on (instance) rolemapper_leader{namespace=~"$namespace"} == 1
        legendFormat: "{{connection}} {{state}}"
  - title: Drift repairs per hour
    type: timeseries
    datasource: *datasource
    gridPos: {x: 16, "y": 4, w: 8, h: 8}
    fieldConfig: {defaults: {unit: short}}
    targets:
      - refId: A
        expr: sum by (connection) (increase(rolemapper_drift_repairs_total{namespace=~"$namespace"}[1h]))
        legendFormat: "{{connection}}"
  - title: Reconciles
    type: timeseries
    datasource: *datasource
    gridPos: {x: 0, "y": 12, w: 8, h: 8}
    fieldConfig: {defaults: {unit: ops}}
    targets:
      - refId: A
        expr: sum by (outcome) (rate(rolemapper_reconciles_total{namespace=~"$namespace"}[5m]))
        legendFormat: "{{outcome}}"
  - title: Reconcile time, 95th percentile
    type: timeseries
    datasource: *datasource
    gridPos: {x: 8, "y": 12, w: 8, h: 8}
    fieldConfig: {defaults: {unit: s}}
    targets:
      - refId: A
        expr: histogram_quantile(0.95, sum by (le) (rate(rolemapper_reconcile_duration_seconds_bucket{namespace=~"$namespace"}[5m])))
        legendFormat: "p95"
  - title: Queue depth
    type: timeseries
    datasource: *datasource
    gridPos: {x: 16, "y": 12, w: 8, h: 8}
    fieldConfig: {defaults: {unit: short}}
    targets:
      - refId: A
        expr: max(rolemapper_queue_depth{namespace=~"$namespace"})
        legendFormat: "waiting"
  - title: Elasticsearch calls
    type: timeseries
    datasource: *datasource
    gridPos: {x: 0, "y": 20, w: 8, h: 8}
    fieldConfig: {defaults: {unit: reqps}}
    targets:
      - refId: A
        expr: sum by (connection, outcome) (rate(rolemapper_elasticsearch_requests_total{namespace=~"$namespace"}[5m]))
        legendFormat: "{{connection}} {{outcome}}"
  - title: Elasticsearch time, 95th percentile
    type: timeseries
    datasource: *datasource
    gridPos: {x: 8, "y": 20, w: 8, h: 8}
    fieldConfig: {defaults: {unit: s}}
    targets:
      - refId: A
        expr: histogram_quantile(0.95, sum by (le, operation) (rate(rolemapper_elasticsearch_request_duration_seconds_bucket{namespace=~"$namespace"}[5m])))
        legendFormat: "{{operation}}"
  - title: Memory
    type: timeseries
    datasource: *datasource
    gridPos: {x: 16, "y": 20, w: 8, h: 8}
    fieldConfig: {defaults: {unit: bytes}}
    targets:
      - refId: A
        expr: process_resident_memory_bytes{namespace=~"$namespace"} and on (instance) rolemapper_leader
        legendFormat: "{{instance}}"
  - title: Time since the cache was confirmed
    type: timeseries
    datasource: *datasource
    gridPos: {x: 0, "y": 28, w: 8, h: 8}
    fieldConfig: {defaults: {unit: s}}
    targets:
      - refId: A
        expr: time() - rolemapper_cache_confirmed_timestamp_seconds{namespace=~"$namespace"} and on (instance) rolemapper_leader{namespace=~"$namespace"} == 1
        legendFormat: "{{scope}}"
  - title: Longest wait of a deletion
    type: timeseries
    datasource: *datasource
    gridPos: {x: 8, "y": 28, w: 8, h: 8}
    fieldConfig: {defaults: {unit: s}}
    targets:
      - refId: A
        expr: max(rolemapper_deletion_waiting_seconds{namespace=~"$namespace"})
        legendFormat: "waiting"
  - title: Watch restarts per hour
    type: timeseries
    datasource: *datasource
    gridPos: {x: 16, "y": 28, w: 8, h: 8}
    fieldConfig: {defaults: {unit: short}}
    targets:
      - refId: A
        expr: sum(increase(rolemapper_watch_restarts_total{namespace=~"$namespace"}[1h]))
        legendFormat: "restarts"
  - title: Resources with a warning
    type: timeseries
    datasource: *datasource
    gridPos: {x: 0, "y": 36, w: 8, h: 8}
    fieldConfig: {defaults: {unit: short}}
    targets:
      - refId: A
        expr: max by (code) (rolemapper_warnings{namespace=~"$namespace"}) > 0
        legendFormat: "{{code}}"
  - title: Admission reviews per hour
    type: timeseries
    datasource: *datasource
    gridPos: {x: 8, "y": 36, w: 8, h: 8}
    fieldConfig: {defaults: {unit: short}}
    targets:
      - refId: A
        expr: sum by (outcome) (increase(rolemapper_admissions_total{namespace=~"$namespace"}[1h]))
        legendFormat: "{{outcome}}"
  - title: Overdue grants
    type: timeseries
    datasource: *datasource
    gridPos: {x: 16, "y": 36, w: 8, h: 8}
    fieldConfig: {defaults: {unit: short}}
    targets:
      - refId: A
        expr: max(rolemapper_overdue_grants{namespace=~"$namespace"})
        legendFormat: "overdue"
  - title: ElasticsearchRoles by reason
    type: timeseries
    datasource: *datasource
    gridPos: {x: 0, "y": 44, w: 8, h: 8}
    fieldConfig: {defaults: {unit: short}}
    targets:
      - refId: A
        expr: max by (reason) (rolemapper_role_resources{namespace=~"$namespace"}) > 0
        legendFormat: "{{reason}}"
  - title: Roles in Elasticsearch
    type: timeseries
    datasource: *datasource
    gridPos: {x: 8, "y": 44, w: 8, h: 8}
    fieldConfig: {defaults: {unit: short}}
    targets:
      - refId: A
        expr: rolemapper_roles{namespace=~"$namespace"} and on (instance) rolemapper_leader{namespace=~"$namespace"} == 1
        legendFormat: "{{connection}} {{state}}"
  - title: Drift repairs of roles per hour
    type: timeseries
    datasource: *datasource
    gridPos: {x: 16, "y": 44, w: 8, h: 8}
    fieldConfig: {defaults: {unit: short}}
    targets:
      - refId: A
        expr: sum by (connection) (increase(rolemapper_role_drift_repairs_total{namespace=~"$namespace"}[1h]))
        legendFormat: "{{connection}}"
