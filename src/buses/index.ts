import * as v from 'valibot';
import type { BusType } from '../core/model/bus-type.ts';
import { pci, pciFields } from './pci.ts';
import { platform, platformFields } from './platform.ts';
import { tty, ttyFields } from './tty.ts';
import { usb, usbFields } from './usb.ts';

// SAFETY: the core hands a bus only what that bus's own `parseDevice` and `parseId` returned.
export const builtinBuses = [pci, platform, usb, tty] as unknown as readonly BusType[];

/** The ID fields of each bus's devices, for board files and their JSON Schema. */
export const deviceFields: ReadonlyMap<string, v.ObjectEntries> = new Map<string, v.ObjectEntries>([
  [pci.name, pciFields.entries],
  [platform.name, platformFields.entries],
  // An interface takes them from its parent.
  [usb.name, v.partial(usbFields, ['idVendor', 'idProduct']).entries],
  [tty.name, ttyFields.entries],
]);
