/** A hot-plug storm: devices and a driver come and go while other threads read the match index. */
import { type Deferred, deferred } from '../../base/deferred.ts';
import { Random } from '../../base/random.ts';
import type { Device, Driver } from '../../core/api.ts';
import type { BusType } from '../../core/model/bus-type.ts';
import type { Core } from '../../runtime/api.ts';
import type plug from '../drivers/plug.ts';
import { mostAtOnce } from '../stats.ts';
import { type Context, check, type Run, type Sample, type Session } from '../suite.ts';
import { calm, driverCopy, longWarmUp, onNewCore } from './fixtures.ts';
import { runLanes } from './lanes.ts';

export interface StormWork {
  readonly kind: 'storm';
  readonly serial: boolean;
  readonly matchers: number;
  /** Whether a driver comes and goes too. Its workers' starts take much of the processor. */
  readonly visited: boolean;
  /** The time inside each probe and each remove. */
  readonly holdUs: number;
}

/** Devices being plugged or unplugged at any moment. */
const PORTS = 16;
const RESIDENTS = 2;
/** Driver N matches the models from N × `MODELS`. The residents come first, and then the visitor. */
const MODELS = 200;
const VISITOR_DEVICES = 4;
const LOOKUPS_PER_THREAD = 512;
const GRACE_MS = 60_000;

const modaliasOf = (model: number) => `storm:model${model}:`;

function stormBus(serial: boolean): BusType<{ model: number }, { model: number }> {
  return {
    name: 'storm',
    serial,
    match: (device, { idTable }) => idTable?.find((id) => id.model === device.model),
    modalias: (device) => modaliasOf(device.model),
    aliases: ({ idTable = [] }) => idTable.map((id) => modaliasOf(id.model)),
  };
}

const nameFor = (model: number) => `plug${Math.floor(model / MODELS)}`;

function moduleOf(context: Context, serial: number): string {
  const idTable = Array.from({ length: MODELS }, (_, at) => ({ model: serial * MODELS + at }));
  return driverCopy(context, 'plug', { name: nameFor(serial * MODELS), bus: 'storm', idTable });
}

class Storm {
  readonly #core: Core;
  readonly #work: StormWork;
  readonly #random: Random;
  /** By the device's path. */
  readonly #awaited = new Map<string, Deferred<void>>();
  readonly #spans: [number, number][] = [];
  #raging = true;
  #visits = 0;
  #lookups = 0;

  constructor(core: Core, work: StormWork, seed: number) {
    this.#core = core;
    this.#work = work;
    this.#random = new Random(seed);
  }

  async measure(visitor: string, { durationMs }: Pick<Run, 'durationMs'>): Promise<Sample> {
    const core = this.#core;
    const stopListening = core.on('uevent', ({ ACTION, DEVPATH }) => {
      if (ACTION === 'bind') this.#awaited.get(DEVPATH)?.resolve();
    });
    const giveUp = setTimeout(() => {
      for (const [path, bind] of this.#awaited) bind.reject(new Error(`${path} was never bound`));
    }, durationMs + GRACE_MS);
    const ports = Array.from({ length: PORTS }, (_, port) => ({
      thread: port,
      step: () => this.#replug(port),
    }));
    const start = performance.now();
    // However short the run, it lasts until the visitor has come and gone once.
    const { visited, matchers } = this.#work;
    const plugging = runLanes(
      ports,
      (ms) => this.#raging && (ms < durationMs || (visited && this.#visits === 0)),
    );
    // Two batches, so that the threads have one while the answers to the other are checked.
    const matching = matchers > 0 ? [this.#match(), this.#match()] : [];
    const all = [plugging, ...(visited ? [this.#visit(visitor)] : []), ...matching];
    await Promise.allSettled(all.map((part) => part.finally(() => (this.#raging = false))));
    const seconds = (performance.now() - start) / 1000;
    clearTimeout(giveUp);
    stopListening();
    await Promise.all(all);

    await this.#checkCalm();
    const atOnce = mostAtOnce(this.#spans);
    check(!this.#work.serial || atOnce === 1, `${atOnce} callbacks ran at once on a serial bus`);
    const lookups = this.#lookups > 0 && { 'look-ups/s': this.#lookups / seconds };
    const visits = visited && { 'drivers/s': this.#visits / seconds };
    const extra = { ...visits, ...lookups, 'callbacks at once': atOnce };
    return { ...(await plugging), extra };
  }

  async #plug(name: string, model: number): Promise<Device> {
    const platformData = { holdUs: this.#work.holdUs };
    const device = await this.#core.addDevice({ bus: 'storm', name, model, platformData });
    if (!device.driver) {
      const bind = deferred();
      this.#awaited.set(device.path, bind);
      await bind.promise.finally(() => this.#awaited.delete(device.path));
    }
    check(device.driver?.name === nameFor(model), `model ${model} was bound to ${device.driver?.name}`);
    return device;
  }

  async #replug(port: number): Promise<void> {
    const device = await this.#plug(`port${port}`, this.#random.below(RESIDENTS * MODELS));
    await device.remove({ surprise: this.#random.oneIn(4) });
  }

  async #visit(module: string): Promise<void> {
    do {
      // Its devices are there first, so that it is the driver's arrival that binds them.
      const plugged = Array.from({ length: VISITOR_DEVICES }, (_, at) =>
        this.#plug(`guest${at}`, RESIDENTS * MODELS + at),
      );
      const [driver, devices] = await Promise.all([this.#core.loadDriver(module), Promise.all(plugged)]);
      await this.#collectSpans(driver);
      await driver.unload();
      check(
        devices.every((device) => device.driver === null),
        'a device outlived its driver',
      );
      await Promise.all(devices.map((device) => device.remove()));
      this.#visits++;
    } while (this.#raging);
  }

  async #match(): Promise<void> {
    // Models of the residents, of the visitor, and of no driver.
    const length = LOOKUPS_PER_THREAD * this.#work.matchers;
    const models = Array.from({ length }, () => this.#random.below((RESIDENTS + 2) * MODELS));
    const [batch, names] = [models.map(modaliasOf), models.map(nameFor)];
    while (this.#raging) {
      const answers = await this.#core.matchDrivers(batch);
      const right = models.every((model, at) => {
        const found = answers[at] ?? [];
        return found.length === 0
          ? model >= RESIDENTS * MODELS
          : found.length === 1 && found[0]?.name === names[at];
      });
      check(right, 'a matcher thread gave a wrong answer');
      this.#lookups += length;
    }
  }

  async #collectSpans({ devices: [device] }: Driver): Promise<void> {
    const spans = await device?.open<typeof plug>().takeSpans();
    for (const span of spans ?? []) this.#spans.push(span);
  }

  /** Each resident is back to the one device through which it is asked. */
  async #checkCalm(): Promise<void> {
    for (const driver of this.#core.drivers) {
      const held = await driver.devices[0]?.call('bound');
      check(held === 1 && driver.devices.length === 1, `${driver.name} has a probe without its remove`);
      check(driver.stats.faults === 0, `${driver.name} faulted: ${driver.lastFault?.message}`);
      await this.#collectSpans(driver);
    }
  }
}

export function stormSession({ serial, matchers }: StormWork, context: Context): Promise<Session<StormWork>> {
  return onNewCore({ core: { ...context.core, matchThreads: matchers || undefined } }, async (core) => {
    core.registerBus(stormBus(serial));
    for (let resident = 0; resident < RESIDENTS; resident++) {
      await core.loadDriver(moduleOf(context, resident));
      await core.addDevice({ bus: 'storm', name: `anchor${resident}`, model: resident * MODELS });
    }
    await core.settle();
    const visitor = moduleOf(context, RESIDENTS);
    return {
      measure: (work, run) =>
        new Storm(core, work, run.seed)
          .measure(visitor, run.warmUp ? longWarmUp(context) : run)
          .finally(calm),
      close: () => core.close(),
    };
  });
}
