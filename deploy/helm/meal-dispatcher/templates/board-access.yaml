{{- if include "meal-dispatcher.isBoardExposed" . -}}
{{- $part := dict "root" . "part" "board" -}}
{{- $service := .Values.board.service -}}
{{- $ingress := .Values.board.ingress -}}
apiVersion: v1
kind: Service
{{ include "meal-dispatcher.metadata" (dict "root" . "part" "board" "annotations" $service.annotations) }}
spec:
  type: {{ $service.type }}
  selector: {{- include "meal-dispatcher.selector" $part | nindent 4 }}
  ports:
    - {name: http, port: {{ $service.port }}, targetPort: http}
{{- if $ingress.enabled }}
{{- $host := required "set board.ingress.host: the board answers only to names that it knows" $ingress.host }}
---
apiVersion: networking.k8s.io/v1
kind: Ingress
{{ include "meal-dispatcher.metadata" (dict "root" . "part" "board" "annotations" $ingress.annotations) }}
spec:
  {{- with $ingress.className }}
  ingressClassName: {{ quote . }}
  {{- end }}
  {{- with $ingress.tlsSecret }}
  tls:
    - {hosts: [{{ quote $host }}], secretName: {{ quote . }}}
  {{- end }}
  rules:
    - host: {{ quote $host }}
      http:
        paths:
          - path: /
            pathType: Prefix
            backend:
              service: {name: {{ include "meal-dispatcher.name" $part | quote }}, port: {name: http}}
{{- end }}
{{- end }}
