# Adds health checks for RoleMapping and ElasticsearchConnection to Argo CD. Apply it with:
#   kubectl -n argocd patch configmap argocd-cm --patch-file examples/argocd/health-checks.yaml
data:
  resource.customizations.health.rolemapper.dev_RoleMapping: &check |
    local status = obj.status
    if status == nil or status.conditions == nil or status.observedGeneration ~= obj.metadata.generation then
      return { status = "Progressing", message = "Waiting for the operator." }
    end
    local ready, stalled = {}, false
    for index = 1, #status.conditions do
      local condition = status.conditions[index]
      if condition.type == "Ready" then
        ready = condition
      elseif condition.type == "Stalled" then
        stalled = condition.status == "True"
      end
    end
    local health = "Progressing"
    if stalled then
      health = "Degraded"
    elseif ready.status == "True" then
      health = "Healthy"
    elseif ready.reason == "Suspended" then
      health = "Suspended"
    end
    return { status = health, message = ready.message }
  resource.customizations.health.rolemapper.dev_ElasticsearchRole: *check
  resource.customizations.health.rolemapper.dev_ElasticsearchConnection: *check
