{{- /* The files in monitoring/ are links to those of deploy/prometheus and deploy/grafana. */ -}}
{{- define "meal-dispatcher.linkedFile" -}}
{{- $text := .root.Files.Get .path -}}
{{- if not (contains "\n" $text) -}}
  {{- fail (printf "%s must be a symbolic link: clone with `git -c core.symlinks=true`, or use a packaged chart" .path) -}}
{{- end -}}
{{- $text -}}
{{- end -}}

{{- $monitoring := .Values.monitoring -}}
{{- $part := dict "root" . "part" "dispatcher" -}}

{{- if $monitoring.podMonitor.enabled }}
---
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
{{ include "meal-dispatcher.metadata" (merge (pick $monitoring.podMonitor "labels") $part) }}
spec:
  selector:
    matchLabels: {{- include "meal-dispatcher.selector" $part | nindent 6 }}
  podMetricsEndpoints:
    - port: metrics
      path: /metrics
      interval: {{ $monitoring.podMonitor.interval }}
      relabelings:
        # The rules and the dashboard look for this job, and name an instance in their texts.
        - {action: replace, targetLabel: job, replacement: dispatcher}
        - {action: replace, targetLabel: instance, sourceLabels: [__meta_kubernetes_pod_name]}
{{- end }}

{{- if $monitoring.rules.enabled }}
{{- $groups := (include "meal-dispatcher.linkedFile" (dict "root" . "path" "monitoring/alerts.yml") | fromYaml).groups }}
{{- $without := $monitoring.rules.without | default list }}
{{- $unknown := $without }}
{{- range $group := $groups }}
  {{- $kept := list }}
  {{- range $rule := $group.rules }}
    {{- if and $monitoring.rules.runbookPrefix $rule.alert }}
      {{- $url := printf "%s/%s" (trimSuffix "/" $monitoring.rules.runbookPrefix) $rule.annotations.runbook_url }}
      {{- $_ := set $rule.annotations "runbook_url" $url }}
    {{- end }}
    {{- if has $rule.alert $without }}{{ $unknown = without $unknown $rule.alert }}{{ else }}{{ $kept = append $kept $rule }}{{ end }}
  {{- end }}
  {{- $_ := set $group "rules" $kept }}
{{- end }}
{{- with $unknown }}{{ fail (printf "monitoring.rules.without: there is no alert %s" (join ", " .)) }}{{ end }}
---
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
{{ include "meal-dispatcher.metadata" (merge (pick $monitoring.rules "labels") $part) }}
spec:
  groups: {{- toYaml $groups | nindent 4 }}
{{- end }}

{{- if $monitoring.dashboard.enabled }}
---
apiVersion: v1
kind: ConfigMap
{{ include "meal-dispatcher.metadata" (merge (pick $monitoring.dashboard "labels" "annotations") (dict "root" . "part" "dashboard")) }}
data:
  dispatcher.json: {{ include "meal-dispatcher.linkedFile" (dict "root" . "path" "monitoring/dispatcher.json") | fromJson | toJson | toJson }}
{{- end }}
