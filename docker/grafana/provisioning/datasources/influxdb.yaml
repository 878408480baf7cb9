apiVersion: 1
datasources:
  - name: hvactwin
    uid: hvactwin-influxdb
    type: influxdb
    access: proxy
    url: http://influxdb:8086
    isDefault: true
    jsonData:
      version: InfluxQL
      dbName: hvactwin
      httpMode: GET
      httpHeaderName1: Authorization
      timeInterval: 1s
    secureJsonData:
      httpHeaderValue1: Token $INFLUX_TOKEN
