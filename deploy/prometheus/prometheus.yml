global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: modbus-bridge # The alert BridgeDown needs this name.
    static_configs:
      - targets: ["bridge:9502"] # This is the Compose service. With systemd, use 127.0.0.1:9502.
