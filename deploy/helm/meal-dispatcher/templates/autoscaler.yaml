{{- if and .Values.autoscaling.enabled (not .Values.repartition.enabled) -}}
{{- $part := dict "root" . "part" "dispatcher" -}}
{{- $own := .Values.autoscaling -}}
{{- $partitions := (include "meal-dispatcher.statedSettings" $part | fromJson).partitions | default 6 -}}
{{- /* An instance beyond the partitions would get no work. */ -}}
{{- $most := min $partitions ($own.maxReplicas | default $partitions) -}}
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
{{ include "meal-dispatcher.metadata" $part }}
spec:
  scaleTargetRef: {apiVersion: apps/v1, kind: Deployment, name: {{ include "meal-dispatcher.name" $part | quote }}}
  minReplicas: {{ min $own.minReplicas $most }}
  maxReplicas: {{ $most }}
  metrics:
    - type: Resource
      resource:
        name: cpu
        target: {type: AverageValue, averageValue: {{ quote $own.targetCpu }}}
  # The load comes in a burst at each close, and each change moves partitions, which are then restored.
  behavior:
    scaleUp:
      stabilizationWindowSeconds: 30
      policies: [{type: Pods, value: 2, periodSeconds: 60}]
    scaleDown:
      stabilizationWindowSeconds: 900
      policies: [{type: Pods, value: 1, periodSeconds: 300}]
{{- end }}
