import { mkdirSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { basename, join, relative } from 'node:path';
import { tempFolder } from '../support/files.ts';

const LISTS = {
  pci: 'bus/pci/devices',
  usb: 'bus/usb/devices',
  platform: 'bus/platform/devices',
  tty: 'class/tty',
};

export const HOST = '/devices/pci0000:00/0000:00:14.0';

/** A folder laid out as Linux's sysfs, with one USB host controller. */
export class SysfsTree {
  readonly root = tempFolder();

  constructor() {
    this.add('pci', HOST, { vendor: '0x8086\n', device: '0x9ded\n', class: '0x0c0330\n', irq: '16\n' });
  }

  add(subsystem: keyof typeof LISTS, devpath: string, files: Record<string, string>): void {
    const [folder, list] = [join(this.root, devpath), join(this.root, LISTS[subsystem])];
    for (const each of [folder, list]) mkdirSync(each, { recursive: true });
    for (const [name, text] of Object.entries(files)) writeFileSync(join(folder, name), text);
    const link = join(list, basename(devpath));
    rmSync(link, { force: true });
    symlinkSync(relative(list, folder), link);
  }

  /** A USB serial adapter in port 1-2. Each plugging has another `devnum`. */
  plug(devnum: number, node = 'ttyUSB0'): void {
    this.add('usb', `${HOST}/1-2`, {
      idVendor: '0403\n',
      idProduct: '6001\n',
      devnum: `${devnum}\n`,
      product: 'Acme UART\n',
      uevent: `DEVNAME=bus/usb/001/00${devnum}\n`,
    });
    this.add('usb', `${HOST}/1-2/1-2:1.0`, { bInterfaceClass: 'ff\n' });
    this.add('tty', `${HOST}/1-2/1-2:1.0/ttyUSB0/tty/ttyUSB0`, { uevent: `DEVNAME=${node}\n` });
  }

  unplug(): void {
    rmSync(join(this.root, HOST, '1-2'), { recursive: true });
  }
}
