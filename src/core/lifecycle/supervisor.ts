/**
 * Keeps one driver running: it installs each generation, and decides what follows when one dies.
 *
 * `isolation` only detects a fault and ends the worker. It tells the core twice. At `dying`, requests start to wait and,
 * unless a back-off is due, a successor starts to load. At `died` the worker has exited: `FaultHistory` gives the verdict
 * and the fault is reported, before any caller sees `EOWNERDEAD`. A restart then runs the successor's `init`, installs
 * it, and has `recover` give it the devices back.
 *
 * A reload is an orderly end of one generation and then the same recovery. A reload or an unload aborts a restart
 * that has yet to install its generation, and a fault during either is reported and starts nothing.
 */
import { setTimeout as delay } from 'node:timers/promises';
import { Mutex } from 'async-mutex';
import { deferred, finishesWithin } from '../../base/deferred.ts';
import { DriverError } from '../../base/errors.ts';
import { Condition, WorkCount } from '../../base/waiting.ts';
import type { DriverState, Fault } from '../api.ts';
import { Backoff } from '../bind/retrier.ts';
import type { DriverModule, FaultReport } from '../driver-interface.ts';
import type { DriverNode, IdTable } from '../model/driver.ts';
import { type Transitions, transition } from '../transition.ts';
import { checkSuccessor, initialise, startGeneration } from './boot.ts';
import { blameFor, describeFault, diedUnbinding, faultOfFailedStart, setAsideText } from './faults.ts';
import type { FaultListener, Generation } from './generation.ts';
import { detachDevices, recover } from './recovery.ts';

type State = DriverState | 'loading' | 'reloading';

const NEXT: Transitions<State> = {
  loading: ['running'],
  running: ['restarting', 'reloading', 'unloaded'],
  // From a fault, or the install of a reloaded generation, until the devices are back.
  restarting: ['running', 'restarting', 'reloading', 'quarantined', 'failed', 'unloaded'],
  // The old generation is going down, or the new one runs `init`. A host sees this as `restarting`.
  reloading: ['restarting', 'quarantined', 'failed', 'unloaded'],
  quarantined: ['restarting', 'reloading', 'unloaded'],
  failed: ['reloading', 'unloaded'],
  unloaded: [],
};

export class Supervisor {
  readonly #driver: DriverNode;
  #state: State = 'loading';
  #module: DriverModule;
  #generation: Generation;
  #lastFault: Fault | undefined;
  #unloading: Promise<void> | undefined;
  readonly #unloaded = deferred();
  readonly #changed = new Condition();
  /** Held over a reload, and over the part of an unload that ends the worker. */
  readonly #replacing = new Mutex();
  #restartAbort: AbortController | undefined;
  #skipBackoff: AbortController | undefined;
  /** Restarts up to their install, and successors that are being stopped unused. */
  readonly #restarts = new WorkCount();
  /** Ends a quarantine, under the option `retry`. */
  readonly #quarantine: Backoff;

  constructor(driver: DriverNode, module: DriverModule, first: Generation) {
    this.#driver = driver;
    this.#module = module;
    this.#generation = first;
    this.#quarantine = new Backoff(driver, () => this.#liftQuarantine());
  }

  get state(): DriverState {
    return this.#state === 'loading' ? 'running' : this.#state === 'reloading' ? 'restarting' : this.#state;
  }

  /** It has no worker and none is coming. */
  get stopped(): boolean {
    return this.state !== 'running' && this.state !== 'restarting';
  }

  get module(): DriverModule {
    return this.#module;
  }

  /** The last one that was installed. It may be dead. */
  get generation(): Generation {
    return this.#generation;
  }

  get lastFault(): Fault | undefined {
    return this.#lastFault;
  }

  get retryAt(): number | undefined {
    return this.#quarantine.dueAt;
  }

  /** Set when an unload begins. */
  get unloading(): Promise<void> | undefined {
    return this.#unloading;
  }

  get unloaded(): Promise<void> {
    return this.#unloaded.promise;
  }

  /** Resolves when the restart under way, if any, has ended one way or the other. */
  steady(): Promise<void> {
    return this.#changed.until(() => this.state !== 'restarting' || !this.#driver.registered);
  }

  /** Runs the first generation's `init`, and calls `register` in the tick in which it is installed. */
  async start(register: () => void): Promise<void> {
    await initialise(this.#driver, this.#module, this.#generation, (generation) => {
      this.#install(generation, this.#module);
      this.#run();
      register();
    });
  }

  /** The one way in which a generation becomes the driver's. `initialise` has seen it alive in this tick. */
  #install(generation: Generation, module: DriverModule): void {
    if (module !== this.#module) this.#module.dispose();
    this.#module = module;
    this.#generation = generation;
    generation.open(this.#listenerFor(generation));
  }

  async #recover(generation: Generation): Promise<void> {
    await recover(generation);
    // Otherwise a fault, a reload or an unload has taken over.
    if (generation.isOpen) this.#run();
  }

  #run(): void {
    this.#driver.attributes.publish();
    this.#enter('running');
  }

  #enter(state: State): void {
    const { retry, retriesAll } = this.#driver.policy;
    if (this.#state === 'quarantined') this.#quarantine.succeeded();
    this.#state = transition(NEXT, this.#state, state);
    if (state === 'quarantined' && retry && retriesAll) this.#quarantine.schedule(retry);
    this.#notify();
  }

  #notify(): void {
    this.#driver.gate.review();
    this.#changed.notify();
  }

  /** False while a reload or an unload is ending the generation anyway. */
  get #restartsOnFault(): boolean {
    return this.#state !== 'reloading' && !this.#unloading;
  }

  #listenerFor(generation: Generation): FaultListener {
    const driver = this.#driver;
    const { model, history } = driver;
    let successor: Promise<Generation | undefined> | undefined;
    return {
      dying: () => {
        model.pending.enter();
        this.#restartAbort?.abort();
        if (!this.#restartsOnFault) return;
        this.#enter('restarting');
        if (history.nextDelayMs(performance.now()) > 0) return;
        // The successor loads while the old worker exits. If that makes it fail, `#restart` loads another.
        successor = startGeneration(model, this.#module, driver.name).catch(() => undefined);
      },
      died: (fault) => {
        const delayMs = this.#decide(fault, generation);
        // After a move, or a thread that would not stop, the next worker has to be a process.
        const usable = delayMs !== undefined && !fault.moving && !fault.stuck;
        if (successor && !usable) this.#track(successor.then((unused) => unused?.stop()));
        if (delayMs !== undefined) this.#track(this.#restart(delayMs, usable ? successor : undefined));
        // Whoever still refers to this generation must not keep every later one alive.
        successor = undefined;
        model.pending.leave();
      },
    };
  }

  /** Applies the restart policy and reports the fault. It gives the delay before the restart, if one is to come. */
  #decide(fault: FaultReport, generation?: Generation): number | undefined {
    const driver = this.#driver;
    if (fault.moving) return this.#restartsOnFault ? 0 : undefined;
    if (!this.#restartsOnFault) {
      this.#report(fault, driver.registered ? 'restart' : 'stop', generation);
      return undefined;
    }
    const { model, history, policy } = driver;
    const blame = blameFor(driver, fault, generation);
    const verdict = model.power.stopping
      ? history.decideAtShutdown(diedUnbinding(generation), blame.probing)
      : history.decide(performance.now(), blame);
    if (verdict.action !== 'restart') {
      this.#enter(verdict.action === 'stop' ? 'failed' : 'quarantined');
      for (const binding of [...driver.bindings].reverse()) {
        if (verdict.action === 'quarantine' && policy.retriesAll)
          model.retrier.lost(binding, 'its driver is quarantined');
        void binding.unbind();
      }
    }
    this.#report(fault, verdict.action, generation);
    if (verdict.action !== 'restart') return undefined;
    for (const device of verdict.setAside ?? []) {
      // The recovery deals with one that is bound.
      if (device.binding?.driver === driver && device.binding.established) continue;
      if (model.prober.isUnboundByHand(device)) continue;
      if (model.retrier.failed(device, driver, false))
        model.log('warn', setAsideText(driver), driver, device);
    }
    return verdict.delayMs;
  }

  #liftQuarantine(): void {
    const driver = this.#driver;
    if (this.#unloading) return;
    driver.history.clear();
    this.#enter('restarting');
    this.#track(this.#restart(0));
    driver.model.prober.driverAttach(driver, 'reload');
  }

  /** The system is shutting down, and only a running driver can shut its devices down. */
  skipBackoff(): void {
    this.#skipBackoff?.abort();
  }

  #report(fault: FaultReport, action: Fault['action'], generation: Generation | undefined): void {
    const driver = this.#driver;
    this.#lastFault = describeFault(driver, fault, action, generation);
    driver.counts.faults++;
    driver.model.events.emit('fault', this.#lastFault);
  }

  #track(restart: Promise<unknown>): void {
    this.#driver.model.background(this.#restarts.track(restart));
  }

  /** Starts generations until one gets through `init`, the policy says stop, or the restart is aborted. */
  async #restart(firstDelayMs: number, loading?: Promise<Generation | undefined>): Promise<void> {
    const [driver, module] = [this.#driver, this.#module];
    const { model, name } = driver;
    const { signal } = (this.#restartAbort = new AbortController());
    const ended = model.span('restart', 'restart', name);
    let next = await loading;
    for (let delayMs: number | undefined = firstDelayMs; delayMs !== undefined; next = undefined) {
      if (delayMs > 0) {
        const over = AbortSignal.any([signal, (this.#skipBackoff = new AbortController()).signal]);
        await delay(delayMs, undefined, { signal: over }).catch(() => {});
      }
      try {
        if (!signal.aborted && (!next || next.dead)) next = await startGeneration(model, module, name);
        if (signal.aborted || !next) return await next?.stop();
        await initialise(driver, module, next, (generation) => {
          if (signal.aborted) return this.#track(generation.stop());
          driver.counts.restarts++;
          this.#install(generation, module);
          model.background(this.#recover(generation).then(ended));
        });
        return;
      } catch (error) {
        if (signal.aborted) return;
        delayMs = this.#decide(faultOfFailedStart(error));
      }
    }
  }

  reload(): Promise<void> {
    return this.#driver.model.pending.track(this.#replacing.runExclusive(() => this.#reload()));
  }

  async #reload(): Promise<void> {
    const driver = this.#driver;
    const { model } = driver;
    this.#assertLoaded();
    const module = await this.#module.reread();
    let next: Generation | undefined;
    let idTable: IdTable;
    // Up to here and through this block the old generation serves on, untouched.
    try {
      next = await startGeneration(model, module, driver.name);
      next.assignTo(driver);
      idTable = checkSuccessor(driver, next);
      await model.matcher.cover(driver, idTable);
      // A recovery that is cut short leaves devices that cannot answer the calls which the reload waits for.
      while (this.#state === 'restarting' && this.#generation.isOpen && driver.registered) {
        await Promise.race([this.steady(), this.#generation.closed]);
      }
      this.#assertLoaded();
    } catch (error) {
      await next?.stop();
      module.dispose();
      throw error;
    }

    const ended = model.span('restart', 'reload', driver.name);
    const stoppedAs = this.stopped ? this.#state : undefined;
    // The old generation ends before the new one's `init`, as both may want the same port or file.
    await this.#retire();
    try {
      this.#assertLoaded();
      next = await initialise(driver, module, next, (generation) => {
        driver.setIdTable(idTable);
        driver.history.clear();
        this.#install(generation, module);
        this.#enter('restarting');
      });
    } catch (error) {
      await next.stop();
      module.dispose();
      this.#enter(stoppedAs ?? 'restarting');
      if (!stoppedAs && driver.registered) this.#track(this.#restart(0));
      await this.steady();
      throw error;
    }
    await this.#recover(next);
    ended?.();
    model.prober.driverAttach(driver, 'reload');
  }

  /** Lets the calls in flight finish while new ones wait, then takes the driver off its devices and ends it. */
  async #retire(): Promise<void> {
    const generation = this.#generation;
    const unbinding = this.stopped ? [...this.#driver.bindings].map((binding) => binding.teardown) : [];
    this.#enter('reloading');
    generation.close();
    this.#restartAbort?.abort();
    await Promise.all([this.#restarts.idle(), ...unbinding]);
    await detachDevices(generation);
    await generation.exit();
    await this.#restarts.idle();
  }

  #assertLoaded(): void {
    const { registered, name } = this.#driver;
    if (!registered) throw new DriverError('ENODEV', `driver '${name}' has been unloaded`);
  }

  unload(): Promise<void> {
    const { model, bound, bindings } = this.#driver;
    if (!this.#unloading) {
      this.#unloading = model.pending.track(Promise.resolve().then(() => this.#unload()));
      this.#restartAbort?.abort();
      this.#notify();
      for (const binding of [...[...bound].reverse(), ...bindings]) void binding.unbind();
    }
    return this.#unloading;
  }

  async #unload(): Promise<void> {
    const driver = this.#driver;
    await Promise.all([...driver.bindings].map((binding) => binding.unbind()));
    await this.#replacing.runExclusive(async () => {
      this.#restartAbort?.abort();
      await this.#restarts.idle();
      // Bounded, because an iteration on the host has no deadline and may itself be awaiting this unload.
      // After a shutdown nothing is left for a call to wait for.
      if (!driver.model.power.stopping) await finishesWithin(driver.users.idle(), driver.policy.timeoutMs);
      await this.#generation.exit();
      // A successor may have been loading when the last generation died.
      await this.#restarts.idle();
    });
    await driver.model.matcher.forget(driver);
    this.#module.dispose();
    this.#enter('unloaded');
    driver.unregister();
    this.#unloaded.resolve();
  }
}
