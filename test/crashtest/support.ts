import { mkdtempSync, realpathSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll } from 'vitest';
import { runCampaign } from '../../src/crashtest/run/campaign.ts';
import { WorkerManager } from '../../src/isolation/index.ts';
import type { CrashtestOptions } from '../../src/testing.ts';
import { projectPath } from '../support/files.ts';
import { specimens } from './planted/index.ts';

/** `CRASHTEST_SEEDS=20` repeats the tests for false alarms on that many seeds. */
export const seeds = Array.from({ length: Number(process.env.CRASHTEST_SEEDS ?? 1) }, (_, at) => at + 1);

export function specimenNamed(name: string) {
  const found = specimens.find((specimen) => specimen.name === name);
  if (!found) throw new Error(`there is no specimen '${name}'`);
  return found;
}

/** For one test file: a folder for drivers, and crash tests that spare themselves a process each. */
export function workshop() {
  const folder = realpathSync(mkdtempSync(join(tmpdir(), 'drivercore-test-')));
  symlinkSync(projectPath('node_modules'), join(folder, 'node_modules'));
  afterAll(() => rmSync(folder, { recursive: true, force: true }));
  return {
    save: (name: string, source: string): string => {
      const file = join(folder, name);
      writeFileSync(file, source);
      return file;
    },
    examine: async (module: string, options: CrashtestOptions = {}) => {
      const host = new WorkerManager();
      return runCampaign(module, options, host, () => {}).finally(() => host.close());
    },
  };
}
