apiVersion: 1
providers:
  - name: sketchd
    folder: sketchd
    type: file
    options:
      path: /etc/grafana/dashboards
