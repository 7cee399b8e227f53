/** What differs from bus to bus in a new driver, as source text. */
export interface BusText {
  /** The bus's part of `definePciDriver` and `PciDevice`. */
  readonly type: string;
  /** The fields of the driver's ID table entry. */
  readonly id: string;
  /** The ID fields of a device that it matches. */
  readonly ids: string;
  readonly device: string;
  /** A comment for the line that maps the registers. */
  readonly access: string;
}

export const BUSES = {
  pci: () => ({
    type: 'Pci',
    id: 'vendor: 0x1234, device: 0x0001',
    ids: 'vendor: 0x1234, device: 0x0001, class: 0xff0000',
    device: '0000:00:03.0',
    access: 'BAR 0. The core unmaps it at unbind.',
  }),
  usb: () => ({
    type: 'Usb',
    id: 'idVendor: 0x1209, idProduct: 0x0001',
    ids: 'idVendor: 0x1209, idProduct: 0x0001, bInterfaceClass: 0xff, bInterfaceNumber: 0',
    device: '1-1:1.0',
    access: 'Only a simulated USB device has registers. Reach a real one with a package such as `usb`.',
  }),
  platform: (name: string) => ({
    type: 'Platform',
    id: `compatible: 'acme,${name}'`,
    ids: `compatible: ['acme,${name}']`,
    device: `${name}.0`,
    access: 'The core unmaps them at unbind.',
  }),
  tty: () => ({
    type: 'Tty',
    id: 'idVendor: 0x1209, idProduct: 0x0001',
    ids: "path: '/dev/ttySIM0', idVendor: 0x1209, idProduct: 0x0001",
    device: 'ttySIM0',
    access: 'Only a simulated port has registers. Open a real one at `dev.path`, with `serialport`.',
  }),
} satisfies Record<string, (name: string) => BusText>;

export type BusName = keyof typeof BUSES;
