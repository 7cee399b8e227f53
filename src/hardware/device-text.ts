/** A device as QEMU's `-device` spells it: `MODEL,key=value,…`. */
import { InputError } from '../base/errors.ts';
import { quoted } from '../input/shape.ts';
import { HIGHEST_SLOT, isSlot, LOWEST_SLOT } from './layout.ts';

export interface DeviceText {
  readonly model: string;
  /** From `addr`. */
  readonly slot: number | undefined;
  /** All the other keys. */
  readonly options: Readonly<Record<string, string>>;
}

export function parseDeviceText(text: string): DeviceText {
  const refusal = (why: string) => new InputError(`device ${quoted(text)}: ${why}`);
  const [model = '', ...pairs] = text.split(',').map((part) => part.trim());
  if (model === '' || model.includes('=')) throw refusal("it must begin with a model, as in 'edu,addr=5'");
  const options = new Map<string, string>();
  for (const pair of pairs) {
    const [, key, value] = /^([a-z][\w.-]*)=([\w.:/+@-]*)$/i.exec(pair) ?? [];
    if (key === undefined || value === undefined) {
      throw refusal(`${quoted(pair)} must be KEY=VALUE, of letters, digits and _ . : / + @ -`);
    }
    if (options.has(key)) throw refusal(`'${key}' is given twice`);
    options.set(key, value);
  }
  const mac = options.get('mac');
  if (mac !== undefined && !/^[\da-f][02468ace]([:-][\da-f]{2}){5}$/i.test(mac)) {
    throw refusal('mac must be six bytes and not a multicast address, as in mac=52:54:00:aa:bb:01');
  }
  const addr = options.get('addr');
  options.delete('addr');
  const slot = addr === undefined ? undefined : Number(`0x${/^(?:0x)?(\w+)(?:\.0)?$/.exec(addr)?.[1]}`);
  if (slot !== undefined && !isSlot(slot)) {
    throw refusal(`addr must be a slot in hexadecimal, from ${LOWEST_SLOT} to ${HIGHEST_SLOT.toString(16)}`);
  }
  return { model, slot, options: Object.fromEntries(options) };
}
