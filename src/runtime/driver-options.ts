import * as v from 'valibot';
import { clone } from '../base/clone.ts';
import { InputError, messageOf } from '../base/errors.ts';
import { fieldsSchema } from '../core/model/device-spec.ts';
import type { RetryPolicy } from '../core/api.ts';
import type { DriverPolicy } from '../core/model/driver.ts';
import type { WorkerOptions } from '../isolation/options.ts';
import { checkShape } from '../input/shape.ts';

/** The longest that a timer can wait. */
const MAX_TIMEOUT_MS = 2 ** 31 - 1;

const milliseconds = v.optional(v.pipe(v.number(), v.minValue(1), v.maxValue(MAX_TIMEOUT_MS)));
const paths = v.optional(v.array(v.string()));
const restartPolicy = v.strictObject({
  max: v.optional(v.pipe(v.number(), v.minValue(1))),
  withinMs: v.optional(v.pipe(v.number(), v.minValue(0))),
});

const retryPolicy = v.pipe(
  v.strictObject({ minMs: milliseconds, maxMs: milliseconds }),
  v.check(
    ({ minMs = 0, maxMs = Infinity }) => minMs <= maxMs,
    'must have a minMs that is no more than its maxMs',
  ),
);

/** The default of one bound gives way to the other, where that is given. */
function withDefaults({ minMs, maxMs }: v.InferOutput<typeof retryPolicy>): RetryPolicy {
  return { minMs: minMs ?? Math.min(1000, maxMs ?? Infinity), maxMs: maxMs ?? Math.max(60_000, minMs ?? 0) };
}

/** With one of these, or the name of a script, Node would run something else in the place of the driver's worker. */
const OTHER_PROGRAM =
  /^(--?|-[cehipv]|-pe|--(check|eval|help|interactive|print|run|test|v8-options|version|watch(-path)?)(=.*)?)$/s;

function isNodeFlag(flag: string, at: number, flags: string[]): boolean {
  return flag.startsWith('-') ? !OTHER_PROGRAM.test(flag) : /^-[^=]+$/.test(flags[at - 1] ?? '');
}

export const driverOptionsSchema = v.strictObject({
  params: v.optional(fieldsSchema),
  timeoutMs: milliseconds,
  checkMs: milliseconds,
  memoryMb: v.optional(v.pipe(v.number(), v.minValue(1), v.maxValue(2 ** 20))),
  restart: v.optional(v.union([v.literal(false), restartPolicy])),
  retry: v.optional(v.union([v.boolean(), retryPolicy])),
  isolation: v.optional(v.picklist(['auto', 'thread', 'process'])),
  permissions: v.optional(
    v.strictObject({
      read: paths,
      write: paths,
      spawn: v.optional(v.boolean()),
      network: v.optional(v.boolean()),
    }),
  ),
  execArgv: v.optional(
    v.pipe(
      v.array(v.string()),
      v.checkItems(isNodeFlag, "must be a flag of Node's that only changes how a program runs"),
    ),
  ),
  from: v.optional(v.string()),
});

export const autoloadSpecSchema = v.strictObject({
  folder: v.pipe(v.string(), v.nonEmpty()),
  unloadIdle: v.optional(v.boolean()),
  ...driverOptionsSchema.entries,
});

/** Checks a driver's options, fills in the defaults, and deals them out to `isolation` and the core. */
export function readDriverOptions(
  options: unknown,
  label: string,
): { from: string; worker: WorkerOptions; policy: DriverPolicy } {
  const given = checkShape(driverOptionsSchema, options, `${label}: options`);
  const { timeoutMs = 5000, memoryMb = 256, isolation = 'auto', restart = {}, permissions, execArgv } = given;
  let params = given.params ?? {};
  try {
    params = clone(params);
  } catch (error) {
    throw new InputError(`${label}: options: params must be plain data: ${messageOf(error)}`);
  }
  return {
    from: given.from ?? process.cwd(),
    worker: { params, timeoutMs, memoryMb, isolation, permissions, execArgv },
    policy: {
      timeoutMs,
      restart: restart && { max: restart.max ?? 5, withinMs: restart.withinMs ?? 60_000 },
      retry: given.retry !== false && withDefaults(typeof given.retry === 'object' ? given.retry : {}),
      retriesAll: Boolean(given.retry),
      checkMs: given.checkMs ?? 30_000,
    },
  };
}
