import { readdirSync } from 'node:fs';
import { expect, test } from 'vitest';
import { crashtest, formatReport } from '../../src/testing.ts';
import { projectPath } from '../support/files.ts';
import { seeds } from './support.ts';

/** These take their devices from one another. */
const BOARDS: Record<string, string> = {
  'i2c-ocores': projectPath('examples/i2c.yaml'),
  lm75: projectPath('examples/i2c.yaml'),
};

const names = readdirSync(projectPath('drivers')).filter((name) => name !== 'faulty');
const runs = names.flatMap((name) => seeds.map((seed) => ({ name, seed })));

test.for(runs)('drivers/$name is clean on seed $seed', { timeout: 600_000 }, async ({ name, seed }) => {
  const report = await crashtest(`drivercore/drivers/${name}`, { seed, board: BOARDS[name] });
  expect(report.passed, formatReport(report)).toBe(true);
});
