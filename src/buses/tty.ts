/** Serial ports. In Linux they are a class with no drivers on top, so this bus's modalias is our own. */
import * as v from 'valibot';
import type { TtyFields, TtyId } from '../base/device-types.ts';
import type { BusType } from '../core/model/bus-type.ts';
import { checkShape } from '../input/shape.ts';
import { aliasField, aliasText, allows, driverData, hexId, nonEmptyText, withoutUndefined } from './ids.ts';

export const ttyFields = v.strictObject({
  path: v.optional(nonEmptyText),
  idVendor: v.optional(hexId(4)),
  idProduct: v.optional(hexId(4)),
});

const ttyId = v.strictObject({ ...ttyFields.entries, driverData });

function alias({ idVendor, idProduct, path }: TtyId): string {
  return `tty:v${aliasField(idVendor, 4)}p${aliasField(idProduct, 4)}:${path === undefined ? '*' : aliasText(path)}`;
}

export const tty = {
  name: 'tty',
  parseDevice(fields, name, ancestorIds) {
    const { idVendor, idProduct } = ancestorIds('usb') ?? {};
    const given = checkShape(ttyFields, { idVendor, idProduct, ...withoutUndefined(fields) });
    // In a device's name, `!` stands for `/`.
    return { path: `/dev/${name.replaceAll('!', '/')}`, ...withoutUndefined(given) };
  },
  parseId: (entry) => withoutUndefined(checkShape(ttyId, entry)),
  match: (port, { idTable }) =>
    idTable?.find(
      (id) =>
        allows(id.path, port.path) &&
        allows(id.idVendor, port.idVendor) &&
        allows(id.idProduct, port.idProduct),
    ),
  modalias: (port) => alias({ idVendor: 0, idProduct: 0, ...port }),
  aliases: ({ idTable = [] }) => [...new Set(idTable.map(alias))],
  uevent: ({ path }) => ({ DEVNAME: path.replace(/^\/dev\//, '') }),
  rootFolder: () => 'virtual/tty',
} satisfies BusType<TtyFields, TtyId>;
