/** What a PCI function's configuration space says. Bytes that were not saved read as 0xff. */
import type { PciFields, Resource } from '../../base/device-types.ts';

const NORMAL = 0;
const BRIDGE = 1;
const CARDBUS = 2;
const BAR_COUNTS = [6, 2, 1];
const SUBSYSTEM_CAPABILITY = 0x0d;
const MOST_CAPABILITIES = 48;

function read(config: Uint8Array, offset: number, bytes: number): number {
  let value = 0;
  for (let index = bytes - 1; index >= 0; index--) value = value * 256 + (config[offset + index] ?? 0xff);
  return value;
}

function headerType(config: Uint8Array): number {
  return read(config, 0x0e, 1) & 0x7f;
}

function findCapability(config: Uint8Array, id: number): number | undefined {
  if ((read(config, 0x06, 2) & 0x10) === 0) return undefined;
  let at = read(config, 0x34, 1) & 0xfc;
  // Bounded, since a damaged list may loop.
  for (let step = 0; step < MOST_CAPABILITIES && at >= 0x40 && at < config.length; step++) {
    if (read(config, at, 1) === id) return at;
    at = read(config, at + 1, 1) & 0xfc;
  }
  return undefined;
}

function subsystemOffset(config: Uint8Array): number | undefined {
  const type = headerType(config);
  if (type === NORMAL) return 0x2c;
  if (type === CARDBUS) return 0x40;
  const capability = type === BRIDGE ? findCapability(config, SUBSYSTEM_CAPABILITY) : undefined;
  return capability && capability + 4;
}

export function idsOf(config: Uint8Array): PciFields {
  const at = subsystemOffset(config);
  const saved = at !== undefined && at + 4 <= config.length;
  return {
    vendor: read(config, 0x00, 2),
    device: read(config, 0x02, 2),
    subvendor: saved ? read(config, at, 2) : 0,
    subdevice: saved ? read(config, at + 2, 2) : 0,
    class: read(config, 0x09, 3),
    revision: read(config, 0x08, 1),
  };
}

/** The number of the bus behind a bridge. */
export function secondaryBusOf(config: Uint8Array): number | undefined {
  const type = headerType(config);
  return type === BRIDGE || type === CARDBUS ? read(config, 0x19, 1) : undefined;
}

/** The assigned BARs, with an `end` where `sizes` knows it, and the interrupt line. */
export function resourcesOf(config: Uint8Array, sizes: ReadonlyMap<number, number>): Resource[] {
  const resources: Resource[] = [];
  const count = BAR_COUNTS[headerType(config)] ?? 0;
  for (let bar = 0; bar < count; bar++) {
    const index = bar;
    const low = read(config, 0x10 + 4 * bar, 4);
    if (low === 0xffff_ffff) continue;
    const type = low & 1 ? 'io' : 'mem';
    let start = low - (low & (type === 'io' ? 0x3 : 0xf));
    // A 64-bit BAR takes the next one as its upper half.
    if ((low & 0x7) === 0x4 && ++bar < count) start += read(config, 0x10 + 4 * bar, 4) * 2 ** 32;
    const size = sizes.get(index);
    if (start === 0 || !Number.isSafeInteger(start + (size ?? 0))) continue;
    resources.push({ type, index, start, ...(size && { end: start + size - 1 }) });
  }
  const [line, pin] = [read(config, 0x3c, 1), read(config, 0x3d, 1)];
  if (pin >= 1 && pin <= 4 && line !== 0 && line !== 0xff) resources.push({ type: 'irq', start: line });
  return resources;
}
