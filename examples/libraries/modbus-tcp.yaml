# drivercore ctl call meter.0 read 0 4
drivers: [{ module: ./modbus-tcp.ts, retry: true }]
devices:
  - bus: platform
    name: meter.0
    compatible: "modbus,tcp"
    platformData: { host: 127.0.0.1, port: 5020, unit: 1 }
