# For scripts/check-package.sh. A thread and a process with permissions each import a published library.
drivers:
  - ./instrument.mjs
  - { module: ./modbus-tcp.ts, permissions: {} }
devices:
  - { bus: platform, name: instrument }
