{{- if .Values.serviceAccount.create -}}
{{- $name := include "meal-dispatcher.serviceAccount" . -}}
apiVersion: v1
kind: ServiceAccount
{{ include "meal-dispatcher.metadata" (dict "root" . "part" "dispatcher" "name" $name "annotations" .Values.serviceAccount.annotations) }}
automountServiceAccountToken: false
{{- end }}
