{{- if .Values.repartition.enabled -}}
{{- $part := dict "root" . "part" "repartition" "own" .Values.dispatcher -}}
{{- $arguments := list "repartition" -}}
{{- with (include "meal-dispatcher.statedSettings" $part | fromJson).partitions -}}
  {{- $arguments = concat $arguments (list "--partitions" (toString .)) -}}
{{- end -}}
{{- if .Values.repartition.inputs }}{{ $arguments = append $arguments "--inputs" }}{{ end -}}
{{- /* A Job cannot be changed, so each revision has its own. */ -}}
{{- $name := printf "%s-%d" (include "meal-dispatcher.name" $part) .Release.Revision -}}
{{ include "meal-dispatcher.configMap" $part }}
---
apiVersion: batch/v1
kind: Job
{{ include "meal-dispatcher.metadata" (dict "root" . "part" "repartition" "name" $name) }}
spec:
  # The command refuses until the last instance has left the group.
  backoffLimit: 4
  template: {{- include "meal-dispatcher.pod" (set $part "arguments" $arguments) | nindent 4 }}
{{- end }}
