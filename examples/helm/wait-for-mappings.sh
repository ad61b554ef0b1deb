#!/bin/sh
# Waits until every RoleMapping and ElasticsearchRole is Ready at its current generation, and none is being deleted.
# Usage: wait-for-mappings.sh SECONDS [options of kubectl get, such as --namespace or --selector]
#
# `kubectl wait` would fail when there are none, and when one is deleted while it waits.
set -eu
deadline=$(($(date +%s) + ${1:?give the number of seconds to wait}))
shift

# shellcheck disable=SC2016
unfinished='{{range .items}}
  {{- $m := .metadata}}{{$state := "Waiting"}}{{$why := "The operator has not seen this version yet."}}
  {{- range .status.conditions}}{{if eq .observedGeneration $m.generation}}
    {{- if eq .type "Ready"}}{{$why = .message}}{{end}}
    {{- if and (eq .status "True") (ne .type "Reconciling")}}{{$state = .type}}{{end}}
  {{- end}}{{end}}
  {{- if $m.deletionTimestamp}}{{$state = "Deleting"}}{{end}}
  {{- if ne $state "Ready"}}{{$state}} {{$m.namespace}}/{{$m.name}}: {{$why}}{{"\n"}}{{end}}
{{- end}}'

while :; do
  left=$(kubectl get rolemappings,elasticsearchroles "$@" --output "go-template=$unfinished")
  [ -n "$left" ] || exit 0
  if printf '%s\n' "$left" | grep -q '^Stalled ' || [ "$(date +%s)" -ge "$deadline" ]; then
    printf '%s\n' "$left" >&2
    exit 1
  fi
  sleep 1
done
