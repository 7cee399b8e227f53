import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { TestContext } from 'vitest';

/** Skips the running test, naming what is missing. Under `.ci/run` it fails instead. */
export function needs(context: TestContext, what: string, present: boolean): void {
  if (present) return;
  if (process.env.DRIVERCORE_REQUIRE_TOOLS) throw new Error(`${what} is not installed`);
  context.skip(`needs ${what}`);
}

/** Gives the tool's path. Debian keeps servers in `/usr/sbin`, which a user's `PATH` lacks. */
export function needsTool(context: TestContext, tool: string): string {
  const folders = [...(process.env.PATH ?? '').split(delimiter), '/usr/sbin'];
  const path = folders.map((folder) => join(folder, tool)).find((path) => existsSync(path));
  needs(context, tool, path !== undefined);
  return path ?? tool;
}

/** The path of real data that is kept outside the project; skips the running test without it. */
export function sharedData(context: TestContext, name: string): string {
  const path = fileURLToPath(new URL(`../../../shared/data/${name}`, import.meta.url));
  if (!existsSync(path)) context.skip(`needs ../shared/data/${name}`);
  return path;
}
