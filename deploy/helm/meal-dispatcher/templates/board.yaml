{{- define "meal-dispatcher.boardProbe" -}}
{{- if include "meal-dispatcher.isBoardExposed" . -}}
httpGet:
  path: /healthz
  port: http
  # The board answers only to names that it knows, whichever proxy the probe goes through.
  httpHeaders: [{name: Host, value: localhost}]
{{- else -}}
# The kubelet cannot reach a pod's loopback.
exec:
  command:
    - python
    - -c
    - >-
      from http.client import HTTPConnection; board = HTTPConnection("127.0.0.1", {{ .Values.board.port }});
      board.request("GET", "/healthz"); raise SystemExit(board.getresponse().status != 200)
{{- end }}
timeoutSeconds: 10
{{- end -}}

{{- define "meal-dispatcher.boardContainer" -}}
{{- $probe := include "meal-dispatcher.boardProbe" . | nindent 2 -}}
ports:
  - {name: http, containerPort: {{ .Values.board.port }}}
startupProbe: {{- $probe }}
  periodSeconds: 2
  failureThreshold: 150
livenessProbe: {{- $probe }}
  periodSeconds: 20
  failureThreshold: 6
readinessProbe: {{- $probe }}
  periodSeconds: 10
{{- end -}}

{{- $own := .Values.board -}}
{{- if $own.enabled -}}
{{- $part := dict "root" . "part" "board" "own" $own "arguments" (list "board") "container" (include "meal-dispatcher.boardContainer" .) -}}
{{ include "meal-dispatcher.configMap" $part }}
---
apiVersion: apps/v1
kind: Deployment
{{ include "meal-dispatcher.metadata" $part }}
spec:
  replicas: {{ int $own.replicas }}
  selector:
    matchLabels: {{- include "meal-dispatcher.selector" $part | nindent 6 }}
  template: {{- include "meal-dispatcher.pod" $part | nindent 4 }}
{{- if $own.disruptionBudget.enabled }}
---
{{ include "meal-dispatcher.disruptionBudget" $part }}
{{- end }}
{{- end }}
