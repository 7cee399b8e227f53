/** The work that a driver is given under mutation, and the transcript by which a wrong answer is told. */
import { setTimeout as sleep } from 'node:timers/promises';
import { inspect } from 'node:util';
import { codeOf } from '../../base/errors.ts';
import type { Fixture } from '../run/fixture.ts';

/**
 * The phases that a mutant goes through, each ending with calls. The phase `calls` alone checks that a driver serves.
 */
export const PHASES = ['burst', 'sleep', 'probe'] as const;
export type Phase = (typeof PHASES)[number] | 'calls';

const BURST = 8;
/** How long the unmutated driver is listened to, to learn which events are due. */
const LISTEN_MS = 50;

/** Each fact of one phase under its own key: a call's outcome, a field of its result, a device's events. */
export type Transcript = Map<string, string>;

export interface Call {
  readonly op: string;
  readonly args: readonly unknown[];
}

const text = (value: unknown) => inspect(value, { depth: 6, maxArrayLength: null, breakLength: Infinity });

/** Makes bytes differ from call to call, except the first 14, which in an Ethernet frame are the header. */
function varied(args: readonly unknown[], nth: number): unknown[] {
  return args.map((arg) =>
    arg instanceof Uint8Array ? arg.map((byte, at) => (at < 14 ? byte : at * 7 + nth)) : arg,
  );
}

export class Traffic {
  readonly #fixture: Fixture;
  readonly #devices: readonly number[];
  readonly #calls: readonly Call[];
  #events: string[] = [];

  constructor(fixture: Fixture, devices: readonly number[], calls: readonly Call[]) {
    this.#fixture = fixture;
    this.#devices = devices;
    this.#calls = calls;
    fixture.core.on('event', ({ device, event, data }) => {
      if (this.#events.length < 1000) this.#events.push(`${device.name} ${event} ${text(data)}`);
    });
  }

  /** Calls each op on each device, `times` at once. Then waits up to `eventWaitMs` for `due` events to arrive. */
  async #round(times: number, due: number | undefined, eventWaitMs: number): Promise<Transcript> {
    const facts: Transcript = new Map();
    this.#events = [];
    for (const { op, args } of this.#calls) {
      for (const index of this.#devices) {
        const call = async (_: unknown, nth: number) => {
          const key = `${op} on device ${index}, call ${nth + 1}`;
          try {
            const result = await this.#fixture.device(index)?.call(op, ...varied(args, nth));
            const isRecord = typeof result === 'object' && result?.constructor === Object;
            facts.set(key, 'ok');
            for (const [field, value] of Object.entries(isRecord ? result : { result }))
              facts.set(`${op} gives .${field} ${index} ${nth}`, text(value));
          } catch (error) {
            facts.set(key, codeOf(error));
          }
        };
        await Promise.all(Array.from({ length: times }, call));
        // A driver that has stopped answering would cost a deadline for each op.
        if ([...facts.values()].some((fact) => fact === 'ETIMEDOUT' || fact === 'EOWNERDEAD')) return facts;
      }
    }
    const until = performance.now() + (due === undefined ? LISTEN_MS : eventWaitMs);
    while (this.#events.length < (due ?? Infinity) && performance.now() < until) await sleep(1);
    return facts
      .set('event count', String(this.#events.length))
      .set('events', this.#events.sort().join('\n'));
  }

  async phase(phase: Phase, expected: Transcript | undefined, eventWaitMs: number): Promise<Transcript> {
    const fixture = this.#fixture;
    const device = fixture.device(this.#devices[0] ?? 0);
    try {
      if (phase === 'sleep') await fixture.core.suspend().finally(() => fixture.core.resume());
      if (phase === 'probe' && device) await fixture.unbind(device).then(() => fixture.bind(device));
    } catch (error) {
      return new Map([['lifecycle', codeOf(error)]]);
    }
    const due = expected && Number(expected.get('event count') ?? 0);
    return (await this.#round(phase === 'burst' ? BURST : 1, due, eventWaitMs)).set('lifecycle', 'ok');
  }
}
