/** What follows a fault: the report, then a restart, quarantine or the end. */
import { setTimeout as delay } from 'node:timers/promises';
import { messageOf } from '../../base/errors.ts';
import type { Fault } from '../api.ts';
import { InitError, initialise, startGeneration } from './boot.ts';
import type { DeviceNode } from '../model/device.ts';
import type { DriverNode } from '../model/driver.ts';
import type { Generation } from './generation.ts';
import type { FaultReport } from '../driver-interface.ts';
import { recover } from './recovery.ts';
import { unbind } from '../bind/unbind.ts';

/** Makes `generation` the driver's own, and restarts the driver when it dies. */
export function supervise(generation: Generation): void {
  const { driver, model } = generation;
  let successor: Promise<Generation | undefined> | undefined;
  driver.generation = generation;
  generation.open = true;
  generation.watcher = {
    dying() {
      model.pending.enter();
      driver.restart?.abort();
      if (!driver.registered) return;
      driver.state = 'restarting';
      if (driver.history.nextDelayMs(performance.now()) > 0) return;
      // It loads while the old worker exits. Should that get in its way, `restart` loads another.
      successor = startGeneration(model, driver.module, driver.name).catch(() => undefined);
    },
    died(death) {
      // A reload or an unload that has come since the fault has taken over.
      const delayMs = generation.retired ? reportOnly(generation, death) : judge(driver, death, generation);
      // After a move, or a thread that would not stop, the next worker has to be a process.
      const usable = delayMs !== undefined && !death.moving && !death.stuck;
      if (successor && !usable)
        inRestart(
          driver,
          successor.then((unused) => unused?.stop()),
        );
      if (delayMs !== undefined) inRestart(driver, restart(driver, delayMs, usable ? successor : undefined));
      model.pending.leave();
    },
  };
}

/** Ends supervision ahead of a reload or an unload: a fault from here on is reported and starts nothing. */
export async function stopRestarting(driver: DriverNode): Promise<void> {
  driver.generation.retired = true;
  driver.restart?.abort();
  await driver.restarts.idle();
}

function inRestart(driver: DriverNode, work: Promise<unknown>): void {
  driver.model.background(driver.restarts.track(work));
}

/** Starts the driver's code again, as after a fault. */
export function restartNow(driver: DriverNode): void {
  inRestart(driver, restart(driver, 0));
}

async function restart(driver: DriverNode, firstDelayMs: number, loading?: Promise<Generation | undefined>) {
  const { model, module, name } = driver;
  const { signal } = (driver.restart = new AbortController());
  const ended = model.span('restart', 'restart', name);
  let next = await loading;
  for (let delayMs: number | undefined = firstDelayMs; delayMs !== undefined; next = undefined) {
    if (delayMs > 0) await delay(delayMs, undefined, { signal }).catch(() => {});
    try {
      if (!signal.aborted && (!next || next.dead)) next = await startGeneration(model, module, name);
      if (signal.aborted || !next) return await next?.stop();
      await initialise(driver, module, next, (generation) => {
        if (signal.aborted) return inRestart(driver, generation.stop());
        driver.counts.restarts++;
        supervise(generation);
        model.background(recover(generation).then(ended));
      });
      return;
    } catch (error) {
      if (signal.aborted) return;
      delayMs = judge(driver, deathOf(error));
    }
  }
}

/** A restart that fails counts as a fault, whether the worker died or `init` merely said no. */
function deathOf(error: unknown): FaultReport {
  if (error instanceof InitError && error.death) return error.death;
  const cause = error instanceof InitError ? error.cause : error;
  return {
    kind: 'exception',
    message: messageOf(error),
    callback: error instanceof InitError ? 'init' : 'load',
    ...(cause instanceof Error && cause.stack !== undefined && { stack: cause.stack }),
    logs: [],
    stuck: false,
  };
}

/** Applies the restart policy, and gives the delay before the restart if there is to be one. */
function judge(driver: DriverNode, death: FaultReport, generation?: Generation): number | undefined {
  if (death.moving) return 0;
  const verdict = driver.history.judge(performance.now(), generation ? suspectsOf(generation, death) : []);
  if (verdict.action !== 'restart') {
    driver.state = verdict.action === 'stop' ? 'failed' : 'quarantined';
    for (const binding of [...driver.bindings].reverse()) void unbind(binding);
  }
  report(driver, death, verdict.action, generation);
  if (verdict.action !== 'restart') return undefined;
  if (verdict.setAside) {
    driver.model.log('warn', 'set aside: its probe keeps killing the driver', driver, verdict.setAside);
  }
  return verdict.delayMs;
}

function reportOnly(generation: Generation, death: FaultReport): undefined {
  const { driver } = generation;
  if (!death.moving) report(driver, death, driver.registered ? 'restart' : 'stop', generation);
}

/** The devices whose probe may have been the cause. */
function suspectsOf({ lastAttachments }: Generation, death: FaultReport): DeviceNode[] {
  if (death.callback !== undefined && death.callback !== 'probe') return [];
  return [...lastAttachments.values()]
    .filter(({ id, callback }) => callback === 'probe' && (death.attachment ?? id) === id)
    .map(({ binding }) => binding.device);
}

function report(
  driver: DriverNode,
  death: FaultReport,
  action: Fault['action'],
  generation?: Generation,
): void {
  const { attachment: binding, moving: _, ...facts } = death;
  const device = binding === undefined ? undefined : generation?.lastAttachments.get(binding)?.binding.device;
  const fault: Fault = {
    driver: driver.name,
    ...facts,
    ...(device && { device: device.name }),
    isolation: driver.generation.instance.isolation,
    action,
    time: Date.now(),
  };
  driver.counts.faults++;
  driver.lastFault = fault;
  driver.model.events.emit('fault', fault);
}
