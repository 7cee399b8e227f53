# drivercore ctl call lamp.0 publish on
drivers: [{ module: ./mqtt.ts, retry: true }]
devices:
  - bus: platform
    name: lamp.0
    compatible: "mqtt,topic"
    platformData: { url: "mqtt://127.0.0.1:1883", topic: hall/lamp }
