/** The `lspci` source: the PCI functions of a saved dump, each under its bridge. */
import * as v from 'valibot';
import { nonEmptyText } from '../../buses/ids.ts';
import type { DeviceSpec } from '../../core/api.ts';
import { readText } from '../../input/text.ts';
import type { OpenSource, SourceContext } from '../source.ts';
import { idsOf, resourcesOf, secondaryBusOf } from './config-space.ts';
import { parseDump } from './dump.ts';

export const lspciSchema = v.strictObject({ type: v.literal('lspci'), file: nonEmptyText });

export function devicesOfDump(text: string, file: string): DeviceSpec[] {
  const functions = parseDump(text, file).sort(
    (a, b) => a.address.length - b.address.length || (a.address < b.address ? -1 : 1),
  );
  /** The devpath of the bridge to each `DDDD:BB`. */
  const bridges = new Map<string, string>();
  return functions.map(({ address, config, regionSizes }) => {
    const bus = address.slice(0, -':DD.F'.length);
    const parent = bridges.get(bus);
    const devpath = `${parent ?? `/devices/pci${bus}`}/${address}`;
    const secondary = secondaryBusOf(config);
    // A working bridge leads to a higher bus number, so in address order it precedes its children.
    if (secondary !== undefined && secondary > Number.parseInt(bus.slice(-2), 16)) {
      bridges.set(bus.slice(0, -2) + secondary.toString(16).padStart(2, '0'), devpath);
    }
    const resources = resourcesOf(config, regionSizes);
    const place = { name: address, devpath, ...(parent && { parent }) };
    return { bus: 'pci', ...place, ...idsOf(config), resources, attributes: { config } };
  });
}

export async function readDump(file: string): Promise<DeviceSpec[]> {
  return devicesOfDump(await readText(file, undefined, { lossy: true }), file);
}

export async function openLspci(
  { file }: v.InferOutput<typeof lspciSchema>,
  context: SourceContext,
): Promise<OpenSource> {
  await context.add(await readDump(file));
  return { close: async () => {} };
}
