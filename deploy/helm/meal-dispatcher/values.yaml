# docs/deployment.md explains the chart, and docs/settings.md the dispatcher's settings.

# Kafka's brokers, as host:port separated by commas. It is the one required value.
bootstrapServers: ""

# No image is published. Build the Dockerfile, and push it to a registry of yours.
image:
  repository: meal-dispatcher
  # Empty means the chart's appVersion. A digest, as sha256:..., outranks the tag.
  tag: ""
  digest: ""
  pullPolicy: IfNotPresent
imagePullSecrets: []

# The text of a settings file: --set-file settingsFile=dispatcher.toml
settingsFile: ""
# The same as YAML, with `zones` and `feeds`. It outranks settingsFile. Secrets are refused in both.
settings: {}
# Text files that are put beside the settings file, by name, such as a feed's zones_file or an ssl_ca_file. No secrets.
files: {}
# For any setting that ends in _file, a key of an existing Secret. Only the board gets those that begin with board_.
#   sasl_password_file: {secret: kafka-login, key: password}
secretFiles: {}

# Where the pods listen. On a cluster with only IPv6, use "::".
listenAddress: 0.0.0.0

# `dispatcher run`.
dispatcher:
  # Unless autoscaling is on. Instances beyond the number of partitions stand by.
  replicas: 2
  # Recreate stops every instance before it starts the next, as moving a border between pools requires.
  strategy: RollingUpdate
  # Of /metrics, /healthz and /readyz.
  port: 9464
  resources:
    requests: {cpu: 500m, memory: 512Mi}
    limits: {memory: 2Gi}
  disruptionBudget: {enabled: true, maxUnavailable: 1}
  # As in a container's spec.
  env: []

autoscaling:
  enabled: false
  # Both are capped at the setting `partitions`, which is also what a maxReplicas of 0 means.
  minReplicas: 2
  maxReplicas: 0
  # The mean for each instance. Most of an instance's work is on one core, so keep it below 1.
  targetCpu: 600m

# Stops the service, and runs `dispatcher repartition` as a Job. Turn it off again when the Job is complete.
repartition:
  enabled: false
  # Add partitions to the input topics too.
  inputs: false

# `dispatcher board`. With no Service and no Ingress it listens on loopback, for `kubectl port-forward`.
board:
  enabled: true
  replicas: 1
  port: 8080
  resources:
    requests: {cpu: 100m, memory: 512Mi}
    limits: {memory: 2Gi}
  disruptionBudget: {enabled: true, maxUnavailable: 1}
  env: []
  # These outrank the shared ones, as for a Kafka login of the board's own. A setting of "" drops a shared secret file.
  settings: {}
  secretFiles: {}
  # Either of these two needs board_token_file or board_operators_file.
  service:
    enabled: false
    type: ClusterIP
    port: 80
    annotations: {}
  ingress:
    enabled: false
    host: ""
    className: ""
    # The Secret with the host's certificate.
    tlsSecret: ""
    annotations: {}

monitoring:
  # This and the rules are objects of the Prometheus Operator, which often selects them by their labels.
  podMonitor:
    enabled: false
    labels: {}
    interval: 15s
  rules:
    enabled: false
    labels: {}
    # Goes before each runbook_url: the address of your copy of the repository.
    runbookPrefix: ""
    # The names of alerts to leave out.
    without: []
  # A ConfigMap for the sidecar of Grafana's chart.
  dashboard:
    enabled: false
    labels: {grafana_dashboard: "1"}
    annotations: {}

serviceAccount:
  create: true
  # Empty means the release's full name, or `default` if none is created.
  name: ""
  # For a cloud's identity, such as eks.amazonaws.com/role-arn.
  annotations: {}

# Empty means the release's name and the chart's.
fullnameOverride: ""

# The rest goes into every pod, as in a pod's spec.
extraVolumes: []
extraVolumeMounts: []
podAnnotations: {}
podLabels: {}
nodeSelector: {}
tolerations: []
affinity: {}
# Empty spreads each Deployment over nodes, where that is possible.
topologySpreadConstraints: []
priorityClassName: ""
podSecurityContext:
  runAsNonRoot: true
  runAsUser: 10001
  runAsGroup: 10001
  fsGroup: 10001
  seccompProfile: {type: RuntimeDefault}
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities: {drop: [ALL]}
