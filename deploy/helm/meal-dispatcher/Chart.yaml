apiVersion: v2
name: meal-dispatcher
description: A real-time food delivery dispatcher on Kafka, and its board
type: application
version: 0.1.0
appVersion: 0.1.0
# For the disruption budget's unhealthyPodEvictionPolicy.
kubeVersion: ">=1.27.0-0"
