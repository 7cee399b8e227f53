import { spawnSync } from 'node:child_process';
import { expect, test } from 'vitest';
import { projectPath } from '../support/files.ts';

test("the built types accept a driver, and refuse another bus's entry or an op's wrong argument", () => {
  const args = [projectPath('node_modules/typescript/bin/tsc'), '-p', projectPath('test/isolation/types')];
  expect(spawnSync(process.execPath, args, { encoding: 'utf8' })).toMatchObject({ stdout: '', status: 0 });
});
