apiVersion: 1
providers:
  - name: hvactwin
    folder: hvactwin
    type: file
    options:
      path: /etc/grafana/dashboards
