/** Hot-plug, as the `simulated` and `qemu` sources have it in common. */
import { Mutex } from 'async-mutex';
import * as v from 'valibot';
import { codeOf, DriverError, messageOf } from '../base/errors.ts';
import type { Device, DeviceSpec } from '../core/api.ts';
import { type DeviceText, parseDeviceText } from '../hardware/device-text.ts';
import { pciAddress } from '../hardware/layout.ts';
import type { SourceContext } from './source.ts';

/** How many PCI domains are tried for an address that another source has used. */
const DOMAINS_TRIED = 256;

export const domainSchema = v.optional(v.pipe(v.number(), v.integer(), v.minValue(0), v.maxValue(0xffff)));

/** `MODEL,key=value,…`, checked in the schema so that a board names its line before anything starts. */
export function deviceTextSchema(check: (device: DeviceText) => void) {
  return v.pipe(
    v.string(),
    v.rawCheck(({ dataset, addIssue }) => {
      try {
        if (dataset.typed) check(parseDeviceText(dataset.value));
      } catch (error) {
        addIssue({ message: `is not valid: ${messageOf(error)}` });
      }
    }),
  );
}

export interface HotPlug<Entry> {
  /** Adds a device as an entry of `devices` would. Resolves once it is registered, not once it is bound. */
  plug(device: Entry): Promise<Device>;
  /** Removes a device, or the one of this name, and frees its slot. With `surprise` the hardware goes first. */
  unplug(device: Device | string, options?: { readonly surprise?: boolean }): Promise<void>;
}

/** A device in its slot, which the core has yet to hear of. */
export interface Card {
  readonly spec: DeviceSpec;
  readonly slot: number;
  /** Removes the card at once, and resolves when its slot is free. A second call is harmless. */
  eject(): void | Promise<void>;
}

export class Cards<Entry> implements HotPlug<Entry> {
  readonly #context: SourceContext;
  readonly #insert: (entry: Entry) => Promise<Card>;
  readonly #cards = new Map<Device, Card>();
  /** Slots are given out in the order of the calls. */
  readonly #plugging = new Mutex();
  readonly #fixedDomain: boolean;
  #domain: number;
  #closed = false;

  constructor(context: SourceContext, domain: number | undefined, insert: (entry: Entry) => Promise<Card>) {
    this.#context = context;
    this.#insert = insert;
    this.#domain = domain ?? 0;
    this.#fixedDomain = domain !== undefined;
  }

  /** Registers all of `entries` or none. */
  fill(entries: readonly Entry[]): Promise<Device[]> {
    const work = this.#plugging.runExclusive(async () => {
      if (this.#closed) throw new DriverError('ESHUTDOWN', 'the source is closed');
      await this.#ejectRemoved();
      const cards: Card[] = [];
      try {
        for (const entry of entries) cards.push(await this.#insert(entry));
        const devices = await this.#register(cards);
        // SAFETY: there is a card for each device.
        for (const [index, device] of devices.entries()) this.#cards.set(device, cards[index]!);
        return devices;
      } catch (error) {
        for (const card of cards) await card.eject();
        throw error;
      }
    });
    return this.#context.track(work);
  }

  // SAFETY: one entry gives one device.
  readonly plug = async (entry: Entry): Promise<Device> => (await this.fill([entry]))[0]!;

  readonly unplug: HotPlug<Entry>['unplug'] = (which, options) =>
    this.#context.track(this.#unplug(which, options?.surprise === true));

  /** All the hardware has gone at once. */
  async vanish(): Promise<void> {
    // A device that is being registered goes with the rest.
    await this.#plugging.waitForUnlock();
    await Promise.all([...this.#cards.keys()].map((device) => device.remove({ surprise: true })));
  }

  /** Gives the cards that are still in their slots. */
  async close(): Promise<Card[]> {
    this.#closed = true;
    await this.#plugging.waitForUnlock();
    return [...this.#cards.values()];
  }

  async #unplug(which: Device | string, surprise: boolean): Promise<void> {
    const [device, card] = [...this.#cards].find(([known]) => known === which || known.name === which) ?? [];
    if (!device || !card) {
      const name = typeof which === 'string' ? which : which?.name;
      throw new DriverError('ENODEV', `device '${name}' is not plugged into this source`);
    }
    await Promise.all([surprise && card.eject(), device.remove({ surprise })]);
    await card.eject();
    this.#cards.delete(device);
  }

  /** `device.remove()` leaves the card in its slot, as on a real machine, until the slot may be needed. */
  async #ejectRemoved(): Promise<void> {
    for (const device of this.#cards.keys()) {
      if (device.whyUnbound?.reason === 'removed') await this.#unplug(device, false);
    }
  }

  async #register(cards: readonly Card[]): Promise<Device[]> {
    for (let domain = this.#domain; ; domain++) {
      const specs = cards.map(({ spec, slot }) =>
        spec.name === pciAddress(0, slot) ? { ...spec, name: pciAddress(domain, slot) } : spec,
      );
      try {
        const devices = await this.#context.add(specs);
        this.#domain = domain;
        return devices;
      } catch (error) {
        if (codeOf(error) !== 'EEXIST' || this.#fixedDomain || domain >= DOMAINS_TRIED) throw error;
      }
    }
  }
}
