{{- define "meal-dispatcher.dispatcherContainer" -}}
ports:
  - {name: metrics, containerPort: {{ .port }}}
# The port opens before the broker is reached, but after the feeds' schemas and polygons are read.
startupProbe:
  httpGet: {path: /healthz, port: metrics}
  periodSeconds: 2
  timeoutSeconds: 2
  failureThreshold: 150
# A large pool's close can keep the answer back for some seconds.
livenessProbe:
  httpGet: {path: /healthz, port: metrics}
  periodSeconds: 20
  timeoutSeconds: 15
  failureThreshold: 6
readinessProbe:
  httpGet: {path: /readyz, port: metrics}
  periodSeconds: 5
  timeoutSeconds: 5
{{- end -}}

{{- $own := .Values.dispatcher -}}
{{- $part := dict "root" . "part" "dispatcher" "own" $own "arguments" (list "run") "container" (include "meal-dispatcher.dispatcherContainer" $own) -}}
{{ include "meal-dispatcher.configMap" $part }}
---
apiVersion: apps/v1
kind: Deployment
{{ include "meal-dispatcher.metadata" $part }}
spec:
  {{- if .Values.repartition.enabled }}
  replicas: 0
  {{- else if not .Values.autoscaling.enabled }}
  replicas: {{ int $own.replicas }}
  {{- end }}
  strategy:
    type: {{ $own.strategy }}
    {{- if eq $own.strategy "RollingUpdate" }}
    # An instance with a wrong setting never gets ready, and then no old one is stopped.
    rollingUpdate: {maxSurge: 1, maxUnavailable: 0}
    {{- end }}
  minReadySeconds: 10
  selector:
    matchLabels: {{- include "meal-dispatcher.selector" $part | nindent 6 }}
  template: {{- include "meal-dispatcher.pod" $part | nindent 4 }}
{{- if $own.disruptionBudget.enabled }}
---
{{ include "meal-dispatcher.disruptionBudget" $part }}
{{- end }}
