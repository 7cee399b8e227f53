import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf } from '../../base/errors.ts';
import type { Device } from '../../core/api.ts';
import type { WorkerManager } from '../../isolation/index.ts';
import type { Fixture } from '../run/fixture.ts';
import type { DriverUnderTest } from '../plan/driver-under-test.ts';
import { ownFile } from './mutable-driver.ts';

const NAME = 'crashtest-bystander';
const PEER = 'crashtest-peer';
const CALL_EVERY_MS = 20;
/** The default deadline: what a driver in production would get. */
const OPTIONS = { params: {}, timeoutMs: 5000, memoryMb: 256, isolation: 'thread' } as const;

/** Another driver on the same core, which is called all the time and must never notice a mutant. */
export class Bystander {
  readonly #device: Device;
  #calls = 0;
  #harm: string | undefined;
  #running = true;
  #turn: Promise<void> = Promise.resolve();

  private constructor(device: Device) {
    this.#device = device;
  }

  /** Binds `device` to an unmutated copy of the driver: a peer that the mutant's device talks to, and must not harm. */
  static async addPeer(
    fixture: Fixture,
    workers: WorkerManager,
    { module, worker }: DriverUnderTest,
    device: Device,
  ): Promise<void> {
    const instrument = { url: ownFile('mutate/switch').href, data: PEER, connect: () => () => {} };
    await fixture.core.sysfs.write(`${device.path}/driver_override`, PEER);
    await fixture.load(await workers.open(module, process.cwd(), { ...worker, instrument }), {});
    await fixture.core.settle();
  }

  static async start(fixture: Fixture, workers: WorkerManager): Promise<Bystander> {
    const { core } = fixture;
    const device = await core.addDevice({ bus: 'platform', name: NAME });
    await core.sysfs.write(`${device.path}/driver_override`, NAME);
    await fixture.load(await workers.open(ownFile('mutate/bystander-driver'), process.cwd(), OPTIONS), {});
    await core.settle();
    const bystander = new Bystander(device);
    core.on('fault', ({ driver, message }) => {
      if (driver === NAME || driver === PEER) bystander.#harm ??= `${driver} died: ${message}`;
    });
    void bystander.#keepCalling();
    return bystander;
  }

  async #keepCalling(): Promise<void> {
    while (this.#running) {
      await this.#call();
      await sleep(CALL_EVERY_MS);
    }
  }

  #call(): Promise<void> {
    return (this.#turn = this.#turn.then(async () => {
      const answer = await this.#device.call('next', 'call').catch(messageOf);
      if (answer !== `call ${++this.#calls}`)
        this.#harm ??= `the bystander's call ${this.#calls} gave: ${String(answer)}`;
    }));
  }

  /** The first harm that a bystander has suffered, up to and including a call made now. */
  async harm(): Promise<string | undefined> {
    await this.#call();
    return this.#harm;
  }

  stop(): void {
    this.#running = false;
  }
}
