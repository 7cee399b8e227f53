/** `drivercore crashtest`: its progress, its signals and its output. */
import type { Fields } from '../base/device-types.ts';
import { InputError } from '../base/errors.ts';
import { outputFile } from '../base/output-file.ts';
import { refusePlugAndPlay } from '../base/plug-n-play.ts';
import { printable, printableJson } from '../base/printable.ts';
import type { CrashtestOptions } from '../crashtest/api.ts';
import { runCrashtest } from '../crashtest/index.ts';
import type { Progress } from '../crashtest/process/job.ts';
import { crashtestJunit, mutationJunit } from '../crashtest/report/junit.ts';
import { runMutation } from '../crashtest/mutate/index.ts';
import { crashtestText, mutationText } from '../crashtest/report/text.ts';
import { paint } from './terminal.ts';

/** How often progress is printed when stderr is not a terminal. */
const LOG_EVERY_MS = 15_000;

export interface CrashtestFlags
  extends Pick<
    CrashtestOptions,
    'board' | 'seed' | 'sandbox' | 'shard' | 'replay' | 'skip' | 'sequences' | 'exhaustive'
  > {
  readonly json?: boolean;
  readonly junit?: string | true;
  readonly timeout?: number;
  readonly params?: Fields;
  readonly call?: CrashtestOptions['calls'];
  readonly maxTime?: number;
  readonly mutate?: number;
}

function progressLine(stream: NodeJS.WriteStream) {
  const redraws = stream.isTTY && process.env.TERM !== 'dumb';
  let loggedAt = performance.now();
  return {
    show: ({ activity, done, total, findings }: Progress) => {
      const line = printable(
        `[${done}/${total || '?'}] ${activity}${findings > 0 ? ` (${findings} found)` : ''}`,
      );
      if (redraws) stream.write(`\r${line.slice(0, (stream.columns || 80) - 1)}\x1b[K`);
      else if (performance.now() - loggedAt > LOG_EVERY_MS) {
        loggedAt = performance.now();
        stream.write(`${line}\n`);
      }
    },
    clear() {
      if (redraws) stream.write('\r\x1b[K');
    },
  };
}

async function run(
  driver: string,
  mutate: number | undefined,
  options: CrashtestOptions,
  show: (progress: Progress) => void,
) {
  const colours = paint(process.stdout);
  if (mutate === undefined) {
    const report = await runCrashtest(driver, options, show);
    return { report, text: crashtestText(report, colours), xml: crashtestJunit(report) };
  }
  const report = await runMutation(driver, mutate, options, show);
  return { report, text: mutationText(report, colours), xml: mutationJunit(report) };
}

export async function crashtest(driver: string, flags: CrashtestFlags): Promise<void> {
  refusePlugAndPlay();
  const { json, junit, timeout, call, maxTime, mutate, ...rest } = flags;
  if (json && junit === true)
    throw new InputError('--json and --junit cannot both go to stdout; give --junit a file');
  const saveJunit = typeof junit === 'string' ? outputFile(junit) : undefined;
  const interrupt = new AbortController();
  const stop = () => interrupt.abort();
  const progress = progressLine(process.stderr);
  const options = {
    ...rest,
    timeoutMs: timeout,
    calls: call,
    maxTimeMs: maxTime && maxTime * 1000,
    signal: interrupt.signal,
  };
  // Once only: a second signal ends the command as it would any other.
  process.once('SIGINT', stop).once('SIGTERM', stop);
  const { report, text, xml } = await run(driver, mutate, options, progress.show).finally(() => {
    progress.clear();
    process.off('SIGINT', stop).off('SIGTERM', stop);
  });
  process.exitCode = report.passed ? 0 : 1;
  process.stdout.write(json ? `${printableJson(report, 2)}\n` : junit === true ? xml : text);
  if (json && !report.passed && report.findings.length === 0)
    process.stderr.write(`${printable(report.notes.join(' '))}\n`);
  saveJunit?.(xml);
}
