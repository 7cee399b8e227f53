/** `drivercore/testing`: the crash tester, and a helper for a driver's own tests. */
// Imported first: if a host program has bundled drivercore, this module throws an error that says what to change.
import './base/worker-file.ts';
import { refusePlugAndPlay } from './base/plug-n-play.ts';
import type { CrashtestOptions, CrashtestReport } from './crashtest/api.ts';
import { runCrashtest } from './crashtest/index.ts';
import { crashtestText } from './crashtest/report/text.ts';

export type { CrashtestOptions, CrashtestReport, Finding, FindingKind, Place } from './crashtest/api.ts';
export { type BindOptions, type BoundDriver, bindDriver } from './crashtest/bind-driver.ts';

/** Does what `drivercore crashtest` does. Rejects only for wrong options or a module that is not a driver. */
export async function crashtest(driver: string | URL, options?: CrashtestOptions): Promise<CrashtestReport> {
  refusePlugAndPlay();
  return runCrashtest(driver, options);
}

/** The report as the command prints it. */
export function formatReport(report: CrashtestReport): string {
  return crashtestText(report);
}
