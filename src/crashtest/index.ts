/**
 * The crash tester: finds a driver's bugs by running the driver through sequences of steps, with faults injected.
 *
 * A test runs in a child process (`process/`), so that no driver can end the command. There a campaign (`run/`) binds
 * the driver, records the points at which a fault can be injected, and has `plan/` turn those into cases. Cases run
 * in trials, each with a fresh core and worker. Inside the worker, `agent/` injects the faults and reports
 * violations, and `report/` groups the violations into bugs. Each bug is shrunk to a short sequence, and becomes a
 * finding once a rerun with full timeouts shows it again. `mutate/` tests the runtime instead, with faults written
 * into a driver's code.
 */
import { fileURLToPath } from 'node:url';
import type { CrashtestOptions, CrashtestReport } from './api.ts';
import type { JobMessage, Progress } from './process/job.ts';
import { launch } from './process/launch.ts';
import { readOptions } from './process/options.ts';
import { sandboxPrefix } from './process/sandbox.ts';

export async function runCrashtest(
  driver: string | URL,
  given: CrashtestOptions = {},
  onProgress: (progress: Progress) => void = () => {},
): Promise<CrashtestReport> {
  const module = driver instanceof URL ? fileURLToPath(driver) : driver;
  const { options, signal } = readOptions(given);
  const prefix = options.sandbox ? sandboxPrefix('--sandbox') : [];
  let report: CrashtestReport = {
    ...{ version: 1, driver: module, seed: options.seed ?? 1, passed: false, bound: false, complete: false },
    ...{ devices: [], scenarios: [], findings: [], notes: [] },
  };
  const listen = (message: JobMessage) => {
    if (message.type !== 'report') return;
    report = message.report;
    if (message.progress) onProgress(message.progress);
  };
  const notes: string[] = [];
  // An end that is an object means that the process died. A driver in a thread can cause that, so try a process.
  let end = await launch({ module, options }, { prefix, signal, listen });
  if (typeof end === 'object') {
    notes.push(
      "in a thread the driver took its host down, so it was tested in a process: load it with isolation 'process'",
    );
    end = await launch({ module, options: { ...options, isolation: 'process' } }, { prefix, signal, listen });
  }
  if (typeof end === 'object') notes.push(`the test's own process died: ${end.died}`);
  if (end === 'stopped' && !report.complete) notes.push(`the test is incomplete: ${String(signal.reason)}`);
  return { ...report, notes: [...report.notes, ...notes] };
}
