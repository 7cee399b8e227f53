# drivercore ctl call arduino.0 send hello
drivers: [{ module: ./serial-lines.ts, retry: true }]
devices:
  - bus: tty
    name: arduino.0
    path: /dev/ttyACM0
    idVendor: 0x2341
    platformData: { baudRate: 115200 }
