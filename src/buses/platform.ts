import * as v from 'valibot';
import type { PlatformFields, PlatformId } from '../base/device-types.ts';
import type { BusDevice, BusType } from '../core/model/bus-type.ts';
import { checkShape } from '../input/shape.ts';
import { aliasText, driverData, nonEmptyText, textList, withoutUndefined } from './ids.ts';

const ACPI_ID = /^[A-Z0-9_]+$/;

export const platformFields = v.strictObject({ compatible: v.optional(textList, []) });

const platformId = v.strictObject({
  compatible: v.optional(nonEmptyText),
  name: v.optional(nonEmptyText),
  driverData,
});

/** `foo.3` and `foo.3.auto` are instances of `foo`. */
function withoutInstance(name: string): string {
  return name.replace(/(?<=.)\.\d+(?:\.auto)?$/s, '');
}

/** Linux names the device of the device-tree node `serial@1000` as `1000.serial`, or else `soc:serial`. */
function nodeName(name: string): string {
  return withoutInstance(name).replace(/^(?:.*:|[0-9a-f]+\.)(?=.)/s, '');
}

function isNamed(device: BusDevice<PlatformFields>, name: string | undefined): boolean {
  return name === undefined || device.name === name || withoutInstance(device.name) === name;
}

/** Linux names a device that ACPI describes `HID:INSTANCE`. Its IDs stand in `compatible`. */
function isAcpi({ name, compatible }: BusDevice<PlatformFields>): boolean {
  return (
    compatible.length > 0 &&
    name.startsWith(`${compatible[0]}:`) &&
    compatible.every((id) => ACPI_ID.test(id))
  );
}

function acpiPatterns(id: string | undefined): string[] {
  return id !== undefined && ACPI_ID.test(id) ? [`acpi*:${id}:*`] : [];
}

function patternsOf({ compatible, name }: PlatformId): string[] {
  if (compatible !== undefined) {
    const last = `of:N*T*C${aliasText(compatible)}`;
    return [last, `${last}C*`, ...acpiPatterns(compatible)];
  }
  if (name === undefined) return ['platform:*', 'of:*', 'acpi:*'];
  // A device with `compatible` strings has another kind of modalias, and still matches by name.
  return [`${name}.0`, name].flatMap((deviceName) => [
    `platform:${aliasText(withoutInstance(deviceName))}`,
    `of:N${aliasText(nodeName(deviceName))}T*`,
    ...acpiPatterns(/^([^:]*):/.exec(deviceName)?.[1]),
  ]);
}

function modalias(device: BusDevice<PlatformFields>): string {
  const { name, compatible } = device;
  if (compatible.length === 0) return aliasText(`platform:${withoutInstance(name)}`);
  if (isAcpi(device)) return `acpi:${compatible.join(':')}:`;
  return aliasText(`of:N${nodeName(name)}T(null)C${compatible.join('C')}`);
}

export const platform = {
  name: 'platform',
  parseDevice: (fields) => checkShape(platformFields, fields),
  parseId: (entry) => withoutUndefined(checkShape(platformId, entry)),
  match(device, { name, idTable }) {
    if (!idTable?.length) return isNamed(device, name);
    const named = idTable.filter((id) => isNamed(device, id.name));
    // The device's most specific string wins, wherever its entry stands; entries without one come last.
    for (const compatible of [...device.compatible, undefined]) {
      const entries = named.filter((id) => id.compatible === compatible);
      if (entries.length > 0) return entries.find((id) => id.name !== undefined) ?? entries[0];
    }
    return undefined;
  },
  modalias,
  aliases: ({ name, idTable }) => [...new Set((idTable?.length ? idTable : [{ name }]).flatMap(patternsOf))],
  uevent(device): Record<string, string> {
    const { name, compatible } = device;
    if (compatible.length === 0 || isAcpi(device)) return {};
    return {
      OF_NAME: nodeName(name),
      ...Object.fromEntries(compatible.map((text, index) => [`OF_COMPATIBLE_${index}`, text])),
      OF_COMPATIBLE_N: String(compatible.length),
    };
  },
  rootFolder: () => 'platform',
} satisfies BusType<PlatformFields, PlatformId>;
