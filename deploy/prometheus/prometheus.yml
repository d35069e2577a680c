global:
  scrape_interval: 5s
  evaluation_interval: 15s

rule_files:
  - alerts.yaml

scrape_configs:
  # Scrape each replica, not a load balancer, and give each sketchd service a job of its own.
  - job_name: sketchd
    static_configs:
      - targets: ["sketchd:9464"]
