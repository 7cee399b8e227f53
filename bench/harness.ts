/** Builds and runs the C programs in `bench/c/` that drive native peers. */
import { execFile } from 'node:child_process';
import { basename, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { codeOf, messageOf } from '../src/base/errors.ts';
import { type Context, Unavailable } from '../src/bench/suite.ts';

const execute = promisify(execFile);

/** Runs the program to its end and gives its stdout. It rejects, with its stderr, unless it exits 0. */
export type Harness = (...args: (string | number)[]) => Promise<string>;

/**
 * Compiles `bench/c/SOURCE` with `$CC -O2 … FLAGS`. Without a compiler, or the library that `needs` names,
 * it throws `Unavailable`, so that the peer is skipped with a message.
 */
export async function compileHarness(
  source: string,
  { scratch }: Pick<Context, 'scratch'>,
  { flags = [], needs }: { flags?: readonly string[]; needs?: string } = {},
): Promise<Harness> {
  const compiler = process.env.CC || 'cc';
  // This file runs from dist/bench, and C is not copied there.
  const path = fileURLToPath(new URL(`../../bench/c/${source}`, import.meta.url));
  const program = join(scratch, basename(source, '.c'));
  try {
    await execute(compiler, ['-O2', '-o', program, path, ...flags]);
  } catch (error) {
    if (codeOf(error) === 'ENOENT')
      throw new Unavailable(`it needs a C compiler, and '${compiler}' was not found`);
    const cause = /^.*(?:error:|cannot find).*$/m.exec(messageOf(error))?.[0] ?? messageOf(error);
    throw new Unavailable(`${source} did not compile${needs ? ` (it needs ${needs})` : ''}: ${cause}`);
  }
  return async (...args) => (await execute(program, args.map(String), { maxBuffer: 1 << 28 })).stdout;
}
