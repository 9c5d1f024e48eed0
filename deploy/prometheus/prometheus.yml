global:
  scrape_interval: 5s
  evaluation_interval: 15s

rule_files: [alerts.yml]

scrape_configs:
  - job_name: dispatcher
    # Compose's DNS answers with one address for each running instance of the service.
    dns_sd_configs:
      - names: [dispatcher]
        type: A
        port: 9464
        refresh_interval: 5s
