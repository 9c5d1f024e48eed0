{{/*
Helm reads every number of a values file as a float, so its own toToml writes 6 as 6.0, which is no id and no
decimal_scale. JSON's numbers, strings and booleans are TOML's too, and its whole numbers stay whole.
*/}}

{{- define "meal-dispatcher.toml" -}}
{{- $zones := .zones | default dict -}}
{{- $feeds := .feeds | default list -}}
{{- if not (and (kindIs "map" $zones) (kindIs "slice" $feeds)) -}}
  {{- fail "in the settings, zones must be a map by name, and feeds a list" -}}
{{- end -}}
{{- include "meal-dispatcher.toml.lines" (omit . "zones" "feeds") -}}
{{- range $name, $zone := $zones }}{{ if not (kindIs "invalid" $zone) }}
[zones.{{ include "meal-dispatcher.toml.key" $name }}]
{{ include "meal-dispatcher.toml.lines" $zone }}
{{- end }}{{ end -}}
{{- range $feeds }}
[[feeds]]
{{ include "meal-dispatcher.toml.lines" . }}
{{- end -}}
{{- end -}}

{{- define "meal-dispatcher.toml.lines" -}}
{{- range $key, $value := . }}{{ if not (kindIs "invalid" $value) -}}
{{ include "meal-dispatcher.toml.key" $key }} = {{ include "meal-dispatcher.toml.value" $value }}
{{ end }}{{ end -}}
{{- end -}}

{{- define "meal-dispatcher.toml.key" -}}
{{- ternary . (toRawJson .) (regexMatch "^[A-Za-z0-9_-]+$" .) -}}
{{- end -}}

{{- define "meal-dispatcher.toml.value" -}}
{{- if kindIs "map" . -}}
  {{- if and (hasKey . "x") (hasKey . "true") }}{{ fail "in the settings, write \"y\" in quotes: Helm reads a bare y as true" }}{{ end -}}
  { {{- include "meal-dispatcher.toml.lines" . | trimSuffix "\n" | replace "\n" ", " -}} }
{{- else if kindIs "slice" . -}}
  [{{ range $index, $item := . }}{{ if $index }}, {{ end }}{{ include "meal-dispatcher.toml.value" $item }}{{ end }}]
{{- else -}}
  {{ toRawJson . }}
{{- end -}}
{{- end -}}
