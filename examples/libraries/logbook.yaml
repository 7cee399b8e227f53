# drivercore ctl call logbook.0 note hello
drivers: [{ module: ./logbook.ts, retry: true }]
devices:
  - bus: platform
    name: logbook.0
    platformData: { json: logbook.ndjson, text: logbook.txt }
