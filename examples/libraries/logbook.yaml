# drivercore ctl call logbook.0 note hello
drivers: [./logbook.ts]
devices:
  - bus: platform
    name: logbook.0
    platformData: { json: logbook.ndjson, text: logbook.txt }
