# drivercore ctl call arduino.0 send hello
drivers: [./serial-lines.ts]
devices:
  - bus: tty
    name: arduino.0
    path: /dev/ttyACM0
    idVendor: 0x2341
    platformData: { baudRate: 115200 }
