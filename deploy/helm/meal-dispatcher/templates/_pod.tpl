{{/* A part's pod. It takes the `arguments` of `dispatcher`, `own` for the part's values, and more for the `container`. */}}
{{- define "meal-dispatcher.pod" -}}
{{- $values := .root.Values -}}
{{- $selector := include "meal-dispatcher.selector" . | fromYaml -}}
{{- $secretFiles := include "meal-dispatcher.secretFiles" . | fromJson -}}
{{- $settings := include "meal-dispatcher.settings" . | fromJson -}}
{{- range .own.env -}}
  {{- if regexMatch "^DISPATCHER_(PARTITIONS|SHUTDOWN_TIMEOUT_S|BOARD_NAMES|(METRICS|BOARD)_(HOST|PORT))$" (toString .name) -}}
    {{- fail (printf "leave %s out of env: the chart must know it, so give it among the values" .name) -}}
  {{- end -}}
{{- end -}}
metadata:
  labels: {{- merge (deepCopy $selector) ($values.podLabels | default dict) | toYaml | nindent 4 }}
  {{- with $values.podAnnotations }}
  annotations: {{- toYaml . | nindent 4 }}
  {{- end }}
spec:
  serviceAccountName: {{ include "meal-dispatcher.serviceAccount" .root | quote }}
  automountServiceAccountToken: false
  # A Service named dispatcher-board would set DISPATCHER_BOARD_PORT, and such variables are settings.
  enableServiceLinks: false
  restartPolicy: {{ ternary "Never" "Always" (eq .part "repartition") }}
  terminationGracePeriodSeconds: {{ $settings.shutdown_timeout_s | default 10 | ceil | add 10 }}
  securityContext: {{- toYaml $values.podSecurityContext | nindent 4 }}
  {{- range $name, $value := pick $values "imagePullSecrets" "nodeSelector" "tolerations" "affinity" "priorityClassName" "topologySpreadConstraints" }}
  {{- with $value }}
  {{- dict $name . | toYaml | nindent 2 }}
  {{- end }}
  {{- end }}
  {{- if not $values.topologySpreadConstraints }}
  topologySpreadConstraints:
    - topologyKey: kubernetes.io/hostname
      maxSkew: 1
      whenUnsatisfiable: ScheduleAnyway
      labelSelector:
        matchLabels: {{- toYaml $selector | nindent 10 }}
  {{- end }}
  containers:
    - name: {{ .part }}
      {{- $image := $values.image }}
      {{- $version := ternary (print ":" ($image.tag | default .root.Chart.AppVersion)) (print "@" $image.digest) (empty $image.digest) }}
      image: {{ print $image.repository $version | quote }}
      imagePullPolicy: {{ $image.pullPolicy }}
      command: [dispatcher]
      args: {{ concat .arguments (list "--config" "/etc/dispatcher/config/dispatcher.toml") | toJson }}
      # So that any setting can name one of `files`.
      workingDir: /etc/dispatcher/config
      {{- with .own.env }}
      env: {{- toYaml . | nindent 8 }}
      {{- end }}
      {{- with .container }}
      {{- nindent 6 . }}
      {{- end }}
      # `kubectl describe` then shows why a start was refused.
      terminationMessagePolicy: FallbackToLogsOnError
      resources: {{- toYaml .own.resources | nindent 8 }}
      securityContext: {{- toYaml $values.securityContext | nindent 8 }}
      volumeMounts:
        - {name: config, mountPath: /etc/dispatcher/config, readOnly: true}
        # Protobuf schemas are compiled here. The engine needs no folder: the image holds it compiled.
        - {name: tmp, mountPath: /tmp}
        {{- if $secretFiles }}
        # With no subPath, so that a rotated Secret reaches the running process.
        - {name: secrets, mountPath: /etc/dispatcher/secrets, readOnly: true}
        {{- end }}
        {{- with $values.extraVolumeMounts }}
        {{- toYaml . | nindent 8 }}
        {{- end }}
  volumes:
    - name: config
      configMap: {name: {{ include "meal-dispatcher.configMapName" . | quote }}}
    - name: tmp
      emptyDir: {sizeLimit: 256Mi}
    {{- with $secretFiles }}
    - name: secrets
      projected:
        sources:
          {{- range $name, $source := . }}
          - secret:
              name: {{ quote $source.secret }}
              items: [{key: {{ quote $source.key }}, path: {{ $name }}}]
          {{- end }}
    {{- end }}
    {{- with $values.extraVolumes }}
    {{- toYaml . | nindent 4 }}
    {{- end }}
{{- end -}}

{{/* Named after its content, so a change replaces the pods, and an old pod never sees half of the new files. */}}
{{- define "meal-dispatcher.configMapName" -}}
{{ include "meal-dispatcher.name" . }}-{{ include "meal-dispatcher.files" . | sha256sum | trunc 10 }}
{{- end -}}

{{- define "meal-dispatcher.configMap" -}}
apiVersion: v1
kind: ConfigMap
{{ include "meal-dispatcher.metadata" (dict "root" .root "part" .part "name" (include "meal-dispatcher.configMapName" .)) }}
immutable: true
data: {{- include "meal-dispatcher.files" . | fromJson | toYaml | nindent 2 }}
{{- end -}}

{{- define "meal-dispatcher.disruptionBudget" -}}
apiVersion: policy/v1
kind: PodDisruptionBudget
{{ include "meal-dispatcher.metadata" . }}
spec:
  maxUnavailable: {{ .own.disruptionBudget.maxUnavailable }}
  # While Kafka is down no instance is ready, and that must not hold up the draining of a node.
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: {{- include "meal-dispatcher.selector" . | nindent 6 }}
{{- end -}}
