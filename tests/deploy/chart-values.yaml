# Every option of the chart turned on, for the tests.
bootstrapServers: kafka-1:9093,kafka-2:9093
image: {repository: registry.example.com/meal-dispatcher, tag: "1.0"}
imagePullSecrets: [{name: registry}]
settings:
  partitions: 12
  security_protocol: SASL_SSL
  sasl_username: dispatcher
  ssl_ca_file: /etc/kafka/ca.pem
  shutdown_timeout_s: 45.5
  zones:
    old-town: {capacity: 3}
files:
  notes.txt: "anything"
secretFiles:
  sasl_password_file: {secret: kafka, key: password}
  board_token_file: {secret: board, key: token}
dispatcher:
  env: [{name: DISPATCHER_SSL_KEY_PASSWORD, valueFrom: {secretKeyRef: {name: kafka, key: key-password}}}]
  disruptionBudget: {maxUnavailable: 25%}
autoscaling: {enabled: true}
board:
  replicas: 2
  settings: {sasl_username: board, board_names: board.internal}
  secretFiles:
    sasl_password_file: {secret: board, key: kafka-password}
  service: {enabled: true, annotations: {example.com/internal: "true"}}
  ingress: {enabled: true, host: board.example.com, className: nginx, tlsSecret: board-tls}
monitoring:
  podMonitor: {enabled: true, labels: {release: prometheus}}
  rules: {enabled: true, labels: {release: prometheus}}
  dashboard: {enabled: true, annotations: {grafana_folder: Dispatch}}
serviceAccount:
  annotations: {eks.amazonaws.com/role-arn: "arn:aws:iam::111122223333:role/dispatcher"}
extraVolumes: [{name: ca, configMap: {name: kafka-ca}}]
extraVolumeMounts: [{name: ca, mountPath: /etc/kafka, readOnly: true}]
podAnnotations: {example.com/team: dispatch}
podLabels: {azure.workload.identity/use: "true"}
nodeSelector: {kubernetes.io/os: linux}
tolerations: [{key: dispatch, operator: Exists}]
affinity:
  nodeAffinity:
    preferredDuringSchedulingIgnoredDuringExecution:
      - weight: 1
        preference: {matchExpressions: [{key: fast, operator: Exists}]}
topologySpreadConstraints: [{topologyKey: topology.kubernetes.io/zone, maxSkew: 1, whenUnsatisfiable: ScheduleAnyway}]
priorityClassName: system-cluster-critical
