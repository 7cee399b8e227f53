/** `drivercore/testing`: the crash tester, and a helper for a driver's own tests. */
import type { CrashtestOptions, CrashtestReport } from './crashtest/api.ts';
import { runCrashtest } from './crashtest/index.ts';
import { crashtestText } from './crashtest/text.ts';

export type { CrashtestOptions, CrashtestReport, Finding, FindingKind, Place } from './crashtest/api.ts';
export { type BindOptions, type BoundDriver, bindDriver } from './crashtest/bind-driver.ts';

/** Does what `drivercore crashtest` does. It rejects only for wrong options or a module that is not a driver. */
export function crashtest(driver: string | URL, options?: CrashtestOptions): Promise<CrashtestReport> {
  return runCrashtest(driver, options);
}

/** The report as the command prints it. */
export function formatReport(report: CrashtestReport): string {
  return crashtestText(report);
}
