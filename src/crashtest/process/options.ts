import * as v from 'valibot';
import { clone } from '../../base/clone.ts';
import { InputError, messageOf } from '../../base/errors.ts';
import { fieldsSchema } from '../../core/model/device-spec.ts';
import { checkShape } from '../../input/shape.ts';
import type { CrashtestOptions } from '../api.ts';
import type { JobOptions } from './job.ts';

const SANDBOX_TIME_MS = 600_000;

const whole = (least: number) => v.pipe(v.number(), v.integer(), v.minValue(least), v.maxValue(2 ** 31 - 1));

const schema = v.strictObject({
  board: v.optional(v.string()),
  seed: v.optional(whole(0)),
  timeoutMs: v.optional(v.pipe(whole(1), v.maxValue(3_600_000))),
  params: v.optional(fieldsSchema),
  calls: v.optional(v.record(v.string(), v.array(v.unknown()))),
  skip: v.optional(v.array(v.string())),
  sequences: v.optional(v.pipe(whole(0), v.maxValue(100_000))),
  exhaustive: v.optional(v.boolean()),
  shard: v.optional(
    v.pipe(
      v.strictObject({ index: whole(1), count: whole(1) }),
      v.check(({ index, count }) => index <= count, 'its index must be at most its count'),
    ),
  ),
  replay: v.optional(v.string()),
  sandbox: v.optional(v.boolean()),
  maxTimeMs: v.optional(whole(1)),
  signal: v.optional(v.instance(AbortSignal)),
});

/** Checks the options. Gives them apart from the signal that stops the test, on an interrupt or at the time limit. */
export function readOptions(
  given: CrashtestOptions,
  limited = given.sandbox,
): { options: JobOptions; signal: AbortSignal } {
  const { signal, ...options } = checkShape(schema, given, 'crashtest');
  try {
    // Refuse here what cannot be sent to a driver: the channel to the test's process would silently flatten it.
    clone({ params: options.params, calls: options.calls });
  } catch (cause) {
    throw new InputError(`crashtest: ${messageOf(cause)}`, { cause });
  }
  const { maxTimeMs = limited ? SANDBOX_TIME_MS : undefined } = options;
  const stopper = new AbortController();
  if (maxTimeMs !== undefined)
    setTimeout(() => stopper.abort(`its ${maxTimeMs / 1000} s had passed`), maxTimeMs).unref();
  const interrupt = () => stopper.abort('it was interrupted');
  if (signal?.aborted) interrupt();
  signal?.addEventListener('abort', interrupt, { once: true });
  return { options, signal: stopper.signal };
}
