{{/* The settings of a part. Templates that give a map give it as JSON. */}}

{{- define "meal-dispatcher.settingName" }}{{ trim . | lower | replace "-" "_" }}{{ end -}}

{{/* What the user has stated for the part, under the names' usual spelling. */}}
{{- define "meal-dispatcher.statedSettings" -}}
{{- $values := .root.Values -}}
{{- $file := $values.settingsFile | default "" | fromToml -}}
{{- with $file.Error }}{{ fail (printf "settingsFile is not valid TOML in UTF-8: %s" .) }}{{ end -}}
{{- $isBoard := eq .part "board" -}}
{{- $stated := dict -}}
{{- range $layer := list ($file | toJson | fromJson) $values.settings (ternary $values.board.settings dict $isBoard) -}}
  {{- range $key, $value := $layer -}}
    {{- $name := include "meal-dispatcher.settingName" $key -}}
    {{- if kindIs "invalid" $value -}}
      {{- $_ := unset $stated $name -}}
    {{- else if and $value (regexMatch "_(password|secret|token)$" $name) -}}
      {{- fail (printf "%s would be readable in a ConfigMap: give it from a Secret, by secretFiles or env" $name) -}}
    {{- else if and (regexMatch "_urls?$" $name) (regexMatch `://[^/"]*@` (toJson $value)) -}}
      {{- fail (printf "the login in %s would be readable in a ConfigMap: give the address from a Secret, by env" $name) -}}
    {{- else if and (regexMatch "_(password|token|key|operators)_file$" $name) (get ($values.files | default dict) (toString $value | base)) -}}
      {{- fail (printf "%s would be readable in a ConfigMap: give it by secretFiles, and not among the files" $name) -}}
    {{- else if or $isBoard (not (hasPrefix "board_" $name)) -}}
      {{- $_ := mergeOverwrite $stated (dict $name (deepCopy $value)) -}}
    {{- end -}}
  {{- end -}}
{{- end -}}
{{- toJson $stated -}}
{{- end -}}

{{/* What the board states for itself, as a setting or a Secret, takes the place of a shared Secret. */}}
{{- define "meal-dispatcher.secretFiles" -}}
{{- $values := .root.Values -}}
{{- $files := deepCopy ($values.secretFiles | default dict) -}}
{{- if eq .part "board" -}}
  {{- range $key, $_ := $values.board.settings }}{{ $_ := unset $files (include "meal-dispatcher.settingName" $key) }}{{ end -}}
  {{- range $name, $source := $values.board.secretFiles }}{{ $_ := set $files $name $source }}{{ end -}}
{{- end -}}
{{- range $name, $source := $files -}}
  {{- if or (not $source) (and (ne $.part "board") (hasPrefix "board_" $name)) }}{{ $_ := unset $files $name }}{{ end -}}
{{- end -}}
{{- toJson $files -}}
{{- end -}}

{{- define "meal-dispatcher.isBoardExposed" -}}
{{- with .Values.board }}{{ if and .enabled (or .service.enabled .ingress.enabled) }}true{{ end }}{{ end -}}
{{- end -}}

{{/* The stated settings, with those that the chart decides. */}}
{{- define "meal-dispatcher.settings" -}}
{{- $values := .root.Values -}}
{{- $settings := include "meal-dispatcher.statedSettings" . | fromJson -}}
{{- $ownValues := dict "bootstrap_servers" "bootstrapServers" "metrics_host" "listenAddress" "metrics_port" "dispatcher.port" "board_host" "listenAddress" "board_port" "board.port" -}}
{{- range $name, $value := $ownValues -}}
  {{- if hasKey $settings $name }}{{ fail (printf "leave %s out of the settings: the value %s sets it" $name $value) }}{{ end -}}
{{- end -}}
{{- $_ := set $settings "bootstrap_servers" (required "set bootstrapServers to Kafka's brokers, as host:port" $values.bootstrapServers) -}}
{{- range $name, $_ := include "meal-dispatcher.secretFiles" . | fromJson -}}
  {{- $_ := set $settings $name (printf "/etc/dispatcher/secrets/%s" $name) -}}
{{- end -}}
{{- if ne .part "board" -}}
  {{- $_ = mergeOverwrite $settings (dict "metrics_host" $values.listenAddress "metrics_port" $values.dispatcher.port) -}}
{{- else if include "meal-dispatcher.isBoardExposed" .root -}}
  {{- if not (or $settings.board_token_file $settings.board_operators_file) -}}
    {{- fail "the board shows positions, so its Service needs board_token_file or board_operators_file in secretFiles" -}}
  {{- end -}}
  {{- $service := include "meal-dispatcher.name" . -}}
  {{- $inNamespace := printf "%s.%s" $service .root.Release.Namespace -}}
  {{- $names := list $service $inNamespace (print $inNamespace ".svc") (print $inNamespace ".svc.cluster.local") $values.board.ingress.host $settings.board_names -}}
  {{- $_ = mergeOverwrite $settings (dict "board_host" $values.listenAddress "board_port" $values.board.port "board_names" (compact $names | join ",")) -}}
{{- else -}}
  {{- $_ = mergeOverwrite $settings (dict "board_host" "127.0.0.1" "board_port" $values.board.port) -}}
{{- end -}}
{{- toJson $settings -}}
{{- end -}}

{{/* What the part's ConfigMap holds. */}}
{{- define "meal-dispatcher.files" -}}
{{- $files := dict "dispatcher.toml" (include "meal-dispatcher.settings" . | fromJson | include "meal-dispatcher.toml") -}}
{{- range $name, $text := .root.Values.files -}}
  {{- if eq $name "dispatcher.toml" }}{{ fail "give dispatcher.toml as settingsFile, and not among the files" }}{{ end -}}
  {{- /* A byte that is not UTF-8 would turn into U+FFFD, and so change a zone's name in silence. */ -}}
  {{- if regexMatch `[\x00\x{FFFD}]` ($text | default "") }}{{ fail (printf "files.%s is not UTF-8 text: convert it, or mount it by extraVolumes" $name) }}{{ end -}}
  {{- if kindIs "string" $text }}{{ $_ := set $files $name $text }}{{ end -}}
{{- end -}}
{{- toJson $files -}}
{{- end -}}
