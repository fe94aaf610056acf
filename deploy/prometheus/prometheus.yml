# Scrapes the switch on this host. For a fleet, list more targets: the dashboard and the alerts need no change.
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  # The alert MillraceUnreachable goes by this name.
  - job_name: millrace
    static_configs:
      - targets: ["127.0.0.1:9560"]
