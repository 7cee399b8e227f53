# yaml-language-server: $schema=../../../schema/board.schema.json
version: 1
x-thermo: &thermo { bus: platform, compatible: "acme,thermo" }
drivers:
  - ./thermo.ts
  - module: some-package
    params: { baud: 9600 }
    timeoutMs: 100
    memoryMb: 64
    isolation: process
    restart: { max: 3, withinMs: 1000 }
    permissions: { read: [data], write: [/var/tmp], spawn: false, network: true }
  - { module: ./once.js, restart: false }
devices:
  - <<: *thermo
    name: thermo.0
    suppliers: [clock]
    resources: [{ type: mem, start: 0x1000, end: "0x1fff", name: regs, index: 0 }]
    platformData: { revision: 2 }
    devnode: /dev/thermo0
    attributes: { label: "outside\n" }
  - { <<: *thermo, name: thermo.1, parent: null }
  - {
      bus: pci,
      name: "0000:00:03.0",
      vendor: 0x8086,
      device: "1229",
      subvendor: 10e3,
      class: "0x020000",
      revision: 8,
    }
  - { bus: usb, name: 1-1, idVendor: 0x0403, idProduct: 0x6001, bcdDevice: 0x0600 }
  - { bus: usb, name: "1-1:1.0", parent: 1-1, bInterfaceClass: ff }
  - { bus: tty, name: ttyUSB0, parent: "usb/1-1:1.0", path: /dev/ttyUSB0 }
sources:
  - { type: linux, root: sys, pollMs: 100 }
autoload: { folder: ., unloadIdle: true }
