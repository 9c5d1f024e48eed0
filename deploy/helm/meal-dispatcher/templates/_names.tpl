{{/* Names and labels. A `part` is dispatcher, board or repartition; templates of one take (dict "root" $ "part" PART). */}}

{{/* Short enough for "-repartition-" and a revision to fit into 63 characters. */}}
{{- define "meal-dispatcher.fullname" -}}
{{- $name := ternary .Release.Name (printf "%s-%s" .Release.Name .Chart.Name) (contains "dispatcher" .Release.Name) -}}
{{- /* A Service's name must begin with a letter, and two releases may differ only in the part that is cut off. */ -}}
{{- if regexMatch "^[0-9]" $name }}{{ $name = printf "%s-%s" .Chart.Name .Release.Name }}{{ end -}}
{{- if gt (len $name) 45 }}{{ $name = printf "%s-%s" (trunc 38 $name) (sha256sum $name | trunc 6) }}{{ end -}}
{{- .Values.fullnameOverride | default $name | replace "." "-" -}}
{{- end -}}

{{- define "meal-dispatcher.name" -}}
{{- include "meal-dispatcher.fullname" .root }}{{ if ne .part "dispatcher" }}-{{ .part }}{{ end -}}
{{- end -}}

{{- define "meal-dispatcher.serviceAccount" -}}
{{- $account := .Values.serviceAccount -}}
{{- $account.name | default (ternary (include "meal-dispatcher.fullname" .) "default" $account.create) -}}
{{- end -}}

{{- define "meal-dispatcher.selector" -}}
app.kubernetes.io/name: {{ .root.Chart.Name }}
app.kubernetes.io/instance: {{ quote .root.Release.Name }}
app.kubernetes.io/component: {{ .part }}
{{- end -}}

{{/* It also takes a `name`, more `labels` and `annotations`. */}}
{{- define "meal-dispatcher.metadata" -}}
{{- $chart := .root.Chart -}}
{{- $labels := include "meal-dispatcher.selector" . | fromYaml -}}
{{- $_ := set $labels "app.kubernetes.io/version" $chart.AppVersion -}}
{{- $_ = set $labels "app.kubernetes.io/managed-by" .root.Release.Service -}}
{{- $_ = set $labels "helm.sh/chart" (printf "%s-%s" $chart.Name $chart.Version | replace "+" "_") -}}
metadata:
  name: {{ .name | default (include "meal-dispatcher.name" .) | quote }}
  namespace: {{ quote .root.Release.Namespace }}
  labels: {{- merge $labels (.labels | default dict) | toYaml | nindent 4 }}
  {{- with .annotations }}
  annotations: {{- toYaml . | nindent 4 }}
  {{- end }}
{{- end -}}
