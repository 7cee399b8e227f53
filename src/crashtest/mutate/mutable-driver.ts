/** A driver's code with the mutations written in, and the connection to the switch in its newest worker. */
import { pathToFileURL } from 'node:url';
import { deferred, finishesWithin } from '../../base/deferred.ts';
import { Random } from '../../base/random.ts';
import { workerFile } from '../../base/worker-file.ts';
import type { DriverInstance, DriverModule, DriverServices, Isolation } from '../../core/driver-interface.ts';
import { positionOf, Sources } from '../../isolation/loader/stacks.ts';
import type { WorkerManager, InstrumentOptions } from '../../isolation/index.ts';
import type { DriverUnderTest } from '../plan/driver-under-test.ts';
import { type FromSwitch, MUTATIONS, type Mutation, type MutationKind, type ToSwitch } from './protocol.ts';
import { type MutationSite, rewrite } from './rewrite.ts';

/** Small, so that a runaway allocation hits the budget soon. A driver that needs more says so in its board. */
const MEMORY_MB = 32;
const DEFAULT_MEMORY_MB = 256;
/** These end the same way wherever they are placed, so they are drawn a fifth as often. */
const SAME_ANYWHERE: readonly MutationKind[] = ['endless loop', 'runaway allocation'];
const LATE_STARTS = [1, 1, 1, 2, 3, 5, 8];

/** A built file of the crash tester's. */
export const ownFile = (path: string) =>
  new URL(`../src/crashtest/${path}.js`, pathToFileURL(workerFile('crashtest')));

export class MutableDriver {
  /** The deadline of the next worker. */
  timeoutMs: number;
  /** Pins the isolation. Otherwise one thread that is slow to end would send all later mutants to a process. */
  isolation: Isolation | undefined;
  opSources: Readonly<Record<string, string>> = {};
  reached = false;
  readonly files: readonly string[];
  readonly #modules = new Map<number, DriverModule>();
  readonly #open: () => Promise<DriverModule>;
  readonly #sites: (MutationSite & { readonly file: string })[] = [];
  #send: (message: ToSwitch) => void = () => {};
  #sendToNewest = this.#send;
  #sources = new Sources([]);
  #hits = deferred<ReadonlyMap<number, number>>();

  constructor({ module, worker, files }: DriverUnderTest, workers: WorkerManager) {
    this.files = files;
    this.timeoutMs = worker.timeoutMs;
    // Every worker must have the same numbers for the sites.
    const rewritten = new Map<string, string>();
    const instrument: InstrumentOptions = {
      url: ownFile('mutate/switch').href,
      transform: (original, file) => {
        const known = rewritten.get(file);
        if (known !== undefined) return known;
        const { code, sites } = rewrite(original, this.#sites.length);
        for (const site of sites) this.#sites.push({ ...site, file });
        rewritten.set(file, code);
        return code;
      },
      connect: (link) => {
        this.#sendToNewest = (message) => link.send(message);
        this.#sources = link.sources;
        // SAFETY: only the switch holds the other end.
        return (message) => this.#receive(message as FromSwitch);
      },
    };
    const memoryMb = worker.memoryMb === DEFAULT_MEMORY_MB ? MEMORY_MB : worker.memoryMb;
    this.#open = () =>
      workers.open(module, process.cwd(), {
        ...worker,
        memoryMb,
        timeoutMs: this.timeoutMs,
        isolation: this.isolation ?? worker.isolation,
        instrument,
      });
  }

  #receive(message: FromSwitch): void {
    if (message.type === 'reached') this.reached = true;
    else if (message.type === 'ops') this.opSources = message.sources;
    else this.#hits.resolve(message.hits);
  }

  /** Every worker starts with all faults off. */
  async start(services: DriverServices): Promise<DriverInstance> {
    const { timeoutMs } = this;
    const module = this.#modules.get(timeoutMs) ?? (await this.#open());
    this.#modules.set(timeoutMs, module);
    const instance = await module.start(services);
    const send = this.#sendToNewest;
    const init = instance.init.bind(instance);
    // A worker that has loaded may yet be discarded; the one that is initialised is the one that serves.
    instance.init = () => {
      this.#send = send;
      return init();
    };
    return instance;
  }

  arm(mutation: Mutation): void {
    this.reached = false;
    this.#send({ type: 'arm', mutation });
  }

  /** Switches the mutation off. Resolves when the worker answers, which shows that it is alive, or has `died`. */
  async disarm(died: () => boolean): Promise<void> {
    this.#hits = deferred();
    this.#send({ type: 'arm', mutation: undefined });
    this.#send({ type: 'hits' });
    while (!died() && !(await finishesWithin(this.#hits.promise, 10)));
  }

  /** How often each site runs during `work`. */
  async count(work: () => Promise<void>): Promise<ReadonlyMap<number, number>> {
    this.#hits = deferred();
    this.#send({ type: 'count' });
    await work();
    this.#send({ type: 'hits' });
    return this.#hits.promise;
  }

  /** Mutant number `mutant` of a seed, at one of the sites that `hits` says the traffic reaches. */
  pick(seed: number, mutant: number, hits: ReadonlyMap<number, number>): Mutation {
    const random = new Random(seed, mutant);
    // SAFETY: the keys of `MUTATIONS` are what `MutationKind` lists.
    const kinds = Object.keys(MUTATIONS) as MutationKind[];
    const possible = kinds.filter((kind) =>
      [...hits.keys()].some((site) => this.#sites[site]?.kind === MUTATIONS[kind]),
    );
    const weighted = possible.flatMap((kind) =>
      Array.from({ length: SAME_ANYWHERE.includes(kind) ? 1 : 5 }, () => kind),
    );
    const [kind, from, variant] = [random.pick(weighted), random.pick(LATE_STARTS), random.below(1 << 16)];
    // Draw among all sites and retry, so that a site that is reached in only some runs changes no other mutant.
    for (;;) {
      const site = random.below(this.#sites.length);
      const runs = hits.get(site);
      if (runs && this.#sites[site]?.kind === MUTATIONS[kind])
        return { kind, site, variant, from: Math.min(from, runs) };
    }
  }

  describe({ kind, site }: Mutation): string {
    const place = this.#sites[site];
    return `${kind} at ${place && this.#sources.mapText(positionOf(place))}`;
  }
}
